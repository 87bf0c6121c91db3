//! Cycle counts, worked out from the table in docs/cpu.md.

use eesmr_cortex_m::FlashTiming;

use crate::board::Board;
use crate::guest::FULL_SPEED;

#[test]
fn instructions_cost_what_the_table_says() {
    let cases = [
        ("adds r1, #1; mla r1, r2, r3, r1; umaal r1, r2, r3, r5", 3),
        ("ldr r1, [sp]", 2),
        ("ldr r1, [sp]; ldr r2, [sp]; ldrb r3, [sp]", 4),
        ("str r4, [sp]; ldr r1, [sp]; ldr r2, [r1]", 5),
        ("str r1, [sp]; str r1, [r4, r0]", 3),
        ("ldrd r1, r2, [sp]; strd r1, r2, [sp]", 6),
        ("push {r1-r3}; pop {r1-r3}", 8),
        ("udiv r1, r0, r4", 2),
        ("movs r2, #1; mvns r1, r0; udiv r1, r1, r2", 14),
        ("b 1f; nop; 1:", 2),
        ("cmp r0, #0; bne 1f; 1:", 2),
        ("bl 1f; b 2f; 1: bx lr; 2:", 7),
        ("bl 1f; b 2f; 1: push {lr}; pop {pc}; 2:", 10),
        ("cmp r0, #0; ite ne; pushne {r1-r3}; addeq r1, #1", 4),
        ("svc #0; b 1f; handler: bx lr; 1:", 1 + 12 + 1 + 10 + 2),
    ];
    for (source, cycles) in cases {
        let mut board = Board::new(&format!("li r4, RAM; bkpt 0; {source}; bkpt 0"));
        board.run_to_breakpoint();
        assert_eq!(board.run_to_breakpoint(), cycles, "{source}");
    }
}

#[test]
fn a_second_pending_interrupt_is_tail_chained() {
    let mut board =
        Board::new("cpsid i; poke ISER, 3; poke ISPR, 3; bkpt 0; cpsie i; bkpt 0; handler: bx lr");
    board.run_to_breakpoint();
    assert_eq!(board.run_to_breakpoint(), 1 + 12 + 1 + 6 + 1 + 10);
}

/// The wait states in the second pass through a loop of whole flash lines.
fn stall_in_loop(body: &str, timing: FlashTiming) -> u64 {
    let [free, slow] = [FlashTiming::default(), timing].map(|timing| {
        let mut board = Board::new(&format!("1: bkpt 0; {body}; b.w 1b"));
        board.cpu.port().set_flash_timing(timing);
        [(); 3].map(|()| board.run_to_breakpoint())[2]
    });
    slow - free
}

#[test]
fn the_accelerator_hides_wait_states_in_loops_that_fit() {
    let lines = |count: u32| format!(".rept {}; nop; .endr", 8 * count - 3);
    let uncached = FlashTiming { instruction_cache: false, ..FULL_SPEED };
    let bare = FlashTiming { prefetch: false, ..uncached };
    let no_prefetch = FlashTiming { prefetch: false, ..FULL_SPEED };
    assert_eq!(stall_in_loop(&lines(64), FULL_SPEED), 0);
    assert_eq!(stall_in_loop(&lines(64), no_prefetch), 0);
    assert_eq!(stall_in_loop(&lines(128), FULL_SPEED), 2);
    assert_eq!(stall_in_loop(&lines(128), no_prefetch), 2 * 128);
    assert_eq!(stall_in_loop(&lines(10), uncached), 2);
    assert_eq!(stall_in_loop(&lines(10), bare), 2 * 10);
}

#[test]
fn constants_in_flash_wait_unless_cached() {
    let body = "li r0, FLASH; ldr r1, [r0]; ldr r1, [r0, #16]";
    assert_eq!(stall_in_loop(body, FULL_SPEED), 0);
    assert_eq!(stall_in_loop(body, FlashTiming { data_cache: false, ..FULL_SPEED }), 4);
}
