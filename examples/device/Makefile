# l3 export MODEL --format c -o DIR, then: make host EXPORT=DIR, or make cortex-m EXPORT=DIR
# With PROGRAM=finished, it is a whole camera in place of the filter alone.
EXPORT ?= exported
PROGRAM ?= camera
SOURCES = $(PROGRAM).c $(EXPORT)/table.c $(wildcard $(EXPORT)/l3_*.c)
FLAGS = -std=c99 -Wall -Wextra -I$(EXPORT)
BARE = -mcpu=cortex-m0 -mthumb -ffreestanding -nostdlib -DL3_NO_FLOAT -T cortex_m.ld \
	-ffunction-sections -fdata-sections -Wl,--gc-sections

host:
	$(CC) $(FLAGS) -O3 $(CFLAGS) $(SOURCES) host.c -o $(EXPORT)/$(PROGRAM)
	$(EXPORT)/$(PROGRAM)

cortex-m:
	arm-none-eabi-gcc $(FLAGS) -Os $(CFLAGS) $(BARE) $(SOURCES) cortex_m.c -lgcc -o $(EXPORT)/$(PROGRAM).elf
	qemu-system-arm -M mps2-an385 -nographic -semihosting -kernel $(EXPORT)/$(PROGRAM).elf

.PHONY: host cortex-m
