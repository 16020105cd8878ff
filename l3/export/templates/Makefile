CFLAGS ?= -std=c99 -O3 -Wall -Wextra

render: render.o @name.o libl3.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o render render.o @name.o libl3.a

OBJECTS = l3_table.o l3_render.o l3_portable.o l3_avx2.o l3_avx512.o l3_neon.o

libl3.a: $(OBJECTS)
	$(AR) rcs libl3.a $(OBJECTS)

$(OBJECTS): l3.h l3_kernel.h l3_rows.h l3_smooth.h l3_vector.h
render.o @name.o: l3.h @name.h

clean:
	rm -f render render.o @name.o libl3.a $(OBJECTS)

.PHONY: clean
