//! Page faults on fresh memory are a large share of a long fit.

/// Asks Linux to back a large buffer with huge pages. It is only a hint, and
/// changes no contents.
#[cfg(target_os = "linux")]
pub fn prefer_huge(buffer: &mut [f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let span = buffer.as_mut_ptr_range();
    let start = (span.start as usize).next_multiple_of(HUGE_PAGE);
    let length = (span.end as usize).saturating_sub(start) / HUGE_PAGE * HUGE_PAGE;
    // A smaller buffer may come from the heap, whose other users gave no hint.
    if length >= 16 * HUGE_PAGE {
        // SAFETY: the range is page-aligned and lies within `buffer`.
        unsafe { libc::madvise(start as *mut libc::c_void, length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn prefer_huge(_buffer: &mut [f64]) {}
