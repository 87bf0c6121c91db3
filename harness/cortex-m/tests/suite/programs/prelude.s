@ The start of every test program: names, macros, the vector table and semihosting.
    .syntax unified
    .thumb

    .equ FLASH, 0x08000000
    .equ RAM, 0x20000000
    .equ CONSOLE, RAM
    .equ STACK, RAM + 0x1000
    .equ DEVICE, 0x40000000
    .equ NOWHERE, 0x90000000
    .equ DWT_CTRL, 0xE0001000
    .equ DWT_CYCCNT, 0xE0001004
    .equ SYST_CSR, 0xE000E010
    .equ SYST_RVR, 0xE000E014
    .equ SYST_CVR, 0xE000E018
    .equ ISER, 0xE000E100
    .equ ICER, 0xE000E180
    .equ ISPR, 0xE000E200
    .equ ICPR, 0xE000E280
    .equ IABR, 0xE000E300
    .equ IPR, 0xE000E400
    .equ ICSR, 0xE000ED04
    .equ VTOR, 0xE000ED08
    .equ AIRCR, 0xE000ED0C
    .equ SCR, 0xE000ED10
    .equ CCR, 0xE000ED14
    .equ SHPR, 0xE000ED18
    .equ SHCSR, 0xE000ED24
    .equ CFSR, 0xE000ED28
    .equ HFSR, 0xE000ED2C
    .equ BFAR, 0xE000ED38
    .equ DEMCR, 0xE000EDFC
    .equ STIR, 0xE000EF00

.macro li register, value
    movw \register, #((\value) & 0xFFFF)
    movt \register, #(((\value) >> 16) & 0xFFFF)
.endm

@ Writes a word, using r0 and r1. The barrier is where QEMU notices interrupts.
.macro poke address, value
    li r0, \address
    li r1, \value
    str r1, [r0]
    isb
.endm

.macro peek register, address
    li \register, \address
    ldr \register, [\register]
.endm

vectors:
    .word STACK
    .word FLASH + reset - vectors + 1
    .rept 110
    .word FLASH + handler - vectors + 1
    .endr

open_console:
    adr r1, 1f
    movs r0, #0x01
    bkpt 0xAB
    li r1, CONSOLE
    str r0, [r1]
    bx lr
    .balign 4
1:  .word FLASH + 2f - vectors, 4, 3
2:  .asciz ":tt"

@ Prints r3 bytes from r2.
print:
    li r1, CONSOLE
    strd r2, r3, [r1, #4]
    movs r0, #0x05
    bkpt 0xAB
    bx lr

exit:
    movs r0, #0x18
    li r1, 0x20026
    bkpt 0xAB

    .balign 16
reset:
