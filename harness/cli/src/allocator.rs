//! Has the C library give large buffers back to the system.

/// glibc raises these limits as buffers are freed. Each thread's heap then keeps what one node's
/// analysis left in it, and a long run takes half as much memory again.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn return_large_buffers() {
    const LARGE_BYTES: libc::c_int = 1 << 20;
    // SAFETY: the calls only set two of the allocator's numbers, before any other thread runs.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE_BYTES);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 * LARGE_BYTES);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn return_large_buffers() {}
