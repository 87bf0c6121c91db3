/* STM32F401RE. The stack lies below the statics, so an overflow faults and corrupts nothing. */
MEMORY
{
  FLASH : ORIGIN = 0x08000000, LENGTH = 512K
  STACK : ORIGIN = 0x20000000, LENGTH = 12K
  RAM   : ORIGIN = ORIGIN(STACK) + LENGTH(STACK), LENGTH = 96K - LENGTH(STACK)
}

_stack_end = ORIGIN(STACK);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
_flash_start = ORIGIN(FLASH);
_flash_end = ORIGIN(FLASH) + LENGTH(FLASH);

SECTIONS
{
  .eesmr_info : ALIGN(4) { KEEP(*(.eesmr_info)) } > FLASH
  .eesmr_features : ALIGN(4) { KEEP(*(.eesmr_features)) . = ALIGN(4); } > FLASH
} INSERT AFTER .rodata;
