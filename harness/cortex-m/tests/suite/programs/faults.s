@ Every fault: first escalated to HardFault, then with its own handler. Follows tracer.s.
    .rept 2
    try udf #0
    try udf.w #0
    try .inst.w 0xE8100003          @ RFE, which only the A and R profiles have
    try .inst.w 0xEE300A00          @ VADD.F32, with the FPU off
    li r4, NOWHERE + 8
    try ldr r5, [r4], #4
    mov r12, r4
    try str r5, [r4, #4]!
    try ldm r4!, {r0, r1}
    try strd r0, r1, [r4]
    li r4, NOWHERE + 1
    try bx r4
    li r4, DEVICE + 1
    try bx r4
    adr.w r4, 1f
    try blx r4                      @ Without the Thumb bit
1:  li r4, RAM + 0x302
    try ldrd r0, r1, [r4]
    try ldm r4, {r0, r1}
    try stm r4!, {r0, r1}
    try ldrex r0, [r4]

    @ A fault in an IT block stacks the block's state.
    li r4, NOWHERE
    adr.w r8, 1f
    cmp r4, r4
    itte eq
    moveq r0, #1
    ldreq r0, [r4]
    movne r0, #2
1:
    poke CCR, TRAPS
    movs r0, #0
    .irp divide, udiv, sdiv
    adr.w r8, 1f
    isb                             @ Without it, QEMU 7.2 stacks stale registers
    \divide r1, r1, r0
1:
    .endr
    poke CCR, 0x200

    @ Unprivileged code cannot reach the system registers.
    movs r0, #1
    msr control, r0
    isb
    li r4, ICSR
    try ldr r0, [r4]

    @ A bad EXC_RETURN, and one to handler mode when no other handler is active.
    .irp bad, 0xFFFFFFF5, 0xFFFFFFF1
    li r10, \bad
    li r11, 0xFFFFFFF9
    svc #0
    .endr

    @ An SVC that cannot pre-empt escalates.
    cpsid i
    svc #0
    try udf #0
    cpsie i

    checkpoint
    poke SHCSR, ENABLE_FAULTS
    .endr

    @ A process stack that points nowhere.
    poke SHCSR, 0
    li r0, NOWHERE
    msr psp, r0
    movs r0, #2
    msr control, r0
    isb
    try udf #0
    checkpoint
    bl exit
