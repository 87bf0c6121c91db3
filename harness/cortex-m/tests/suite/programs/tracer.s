@ A handler that prints what it sees of every exception, and the set-up that scenarios share.
@ A scenario follows this file. It steers the handler through four registers:
@   r8   where to resume, instead of at the stacked address
@   r9   interrupts to pend from inside the handler
@   r10  a value to return with, instead of EXC_RETURN
@   r11  the same, for the next handler
@ The handler uses each once, then zeroes it.
    .equ RECORD, RAM + 0x100
    .equ PROCESS_STACK, RAM + 0x2000
    .equ TRAPS, 0x218
    .equ ENABLE_FAULTS, 0x70000

@ Runs an instruction that should fault, and carries on after it.
.macro try instruction:vararg
    adr.w r8, 7f
    \instruction
7:  mov r8, #0
.endm

    bl open_console
    movs r0, #0
    .irp register, r1, r2, r3, r4, r5, r6, r7, r8, r9, r10, r11, r12
    mov \register, r0
    .endr
    msr psp, r0
    b.w scenario

@ Prints 20 words. r4 points at a frame, or is zero, and r5 is a tag. Uses r0 to r3, r6 and r7.
trace:
    mov r7, lr
    li r6, RECORD
    stmia r6!, {r5}
    .irp special, ipsr, msp, psp, control, primask, faultmask, basepri
    mrs r0, \special
    stmia r6!, {r0}
    .endr
    .irp address, ICSR, SHCSR, CFSR, HFSR, BFAR, ISPR, IABR
    peek r0, \address
    stmia r6!, {r0}
    .endr
    cbnz r4, 1f
    li r4, RAM + 0x200
1:  .irp offset, 0, 16, 20, 24, 28
    ldr r0, [r4, #\offset]
    stmia r6!, {r0}
    .endr
    li r2, RECORD
    movs r3, #80
    bl print
    bx r7

@ Prints the state from thread mode, which must be privileged.
.macro checkpoint
    movs r4, #0
    movs r5, #0
    bl trace
.endm

@ The frame of the running handler, in r4. Zero if it is not in RAM.
.macro find_frame
    tst r5, #4
    ite eq
    addeq r4, sp, #24
    mrsne r4, psp
    cmp r4, #NOWHERE - 0x10000000
    it hs
    movhs r4, #0
.endm

handler:
    push {r4-r7, r11, lr}
    mov r5, lr
    find_frame
    bl trace
    poke CFSR, 0xFFFFFFFF
    poke HFSR, 0xFFFFFFFF
    find_frame
    cbnz r4, 1f
    @ Gives a thread whose stack is broken a new one.
    li r4, PROCESS_STACK - 32
    msr psp, r4
1:  cmp r8, #0
    beq 2f
    mov r0, #0x01000000
    strd r8, r0, [r4, #24]
    mov r8, #0
2:  mov r1, r9
    mov r9, #0
    li r0, ISPR
    str r1, [r0]
    isb
    @ Thread mode gets its privilege back.
    mrs r0, control
    bic r0, #1
    msr control, r0
    checkpoint
    pop {r4-r7, r11, lr}
    movs r0, r10
    mov r10, r11
    mov r11, #0
    it ne
    movne lr, r0
    bx lr

scenario:
