CFLAGS ?= -std=c99 -O3 -Wall -Wextra

render: render.o @name.o libl3.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o render render.o @name.o libl3.a

SOURCES = @sources
OBJECTS = $(SOURCES:.c=.o)

libl3.a: $(OBJECTS)
	$(AR) rcs libl3.a $(OBJECTS)

$(OBJECTS): @headers
render.o @name.o: @headers @name.h render_files.h render_options.h

clean:
	rm -f render render.o @name.o libl3.a $(OBJECTS)

.PHONY: clean
