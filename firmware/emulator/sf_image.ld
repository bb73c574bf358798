/* The layout of a freestanding image for the emulator: code, then constants and data on pages of
 * their own, because stores to an executable page are slow there. */
SECTIONS
{
    . = 0x00100000;
    .text : { *(.text .text.*) }
    . = ALIGN(0x1000);
    .rodata : { *(.rodata .rodata.* .srodata .srodata.*) }
    . = 0x20000000;
    .data : { *(.data .data.* .sdata .sdata.*) }
    .bss : { *(.sbss .sbss.* .bss .bss.* COMMON) }
    /DISCARD/ : { *(.eh_frame .ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }
}
