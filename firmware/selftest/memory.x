/* The STM32F401RE. QEMU's netduinoplus2 has more of both, at the same addresses. */
MEMORY
{
  FLASH : ORIGIN = 0x08000000, LENGTH = 512K
  RAM : ORIGIN = 0x20000000, LENGTH = 96K
}
