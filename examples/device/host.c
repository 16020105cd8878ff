/* The board, when it is a computer. */
#include <stdio.h>

void print(const char *text) { fputs(text, stdout); }
