@ Frames on both stacks, their alignment, privilege, and a moved vector table. Follows tracer.s.
    li r0, PROCESS_STACK
    msr psp, r0
    .irp control, 0, 2, 3, 1, 0
    .irp padding, 0, 4
    sub sp, #\padding
    movs r0, #\control
    msr control, r0
    isb
    @ Unprivileged code neither changes nor sees these.
    movs r0, #0x40
    msr basepri, r0
    mrs r12, basepri
    cpsid i
    mrs lr, primask
    cpsie i
    mrs r0, msp
    li r1, 0xA80A0000
    msr apsr_nzcvqg, r1
    svc #1
    mrs r12, apsr
    svc #2
    checkpoint
    movs r0, #0
    msr basepri, r0
    .endr
    .endr

    @ An exception clears the exclusive monitor.
    li r4, RAM + 0x300
    ldrex r0, [r4]
    svc #3
    strex r12, r0, [r4]
    svc #4

    @ An SVC in an IT block returns into the block.
    cmp r0, r0
    itet eq
    svceq #5
    movne r12, #1
    addeq r12, #2
    svc #6

    @ The table in RAM sends SVCall to a handler that returns through a load.
    adr.w r2, 1f + 1
    li r0, RAM + 0x400
    str r2, [r0, #44]
    poke VTOR, RAM + 0x400
    svc #7
    poke VTOR, 0
    svc #8
    bl exit
1:  push {r0, lr}
    mrs r0, ipsr
    str r0, [sp, #8 + 16]           @ The stacked r12
    pop {r0, pc}
