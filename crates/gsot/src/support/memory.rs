//! Many short vectors, kept where the processor finds them quickly.

/// The bytes that the processor fetches at once.
const LINE: usize = 64;

/// Copies the values, in place if they nearly fill it. Vectors that were made in order then stay in order.
pub fn refill<T: Copy>(vector: &mut Vec<T>, values: &[T]) {
    let least = size_of_val(values);
    if !(least..=least + least.min(8 * LINE) + LINE).contains(&room(vector)) {
        *vector = Vec::with_capacity(values.len() + LINE / size_of::<T>());
    }
    vector.clear();
    vector.extend_from_slice(values);
}

/// Asks the processor for the start of a slice. It foresees the rest of a long one by itself.
#[inline(always)]
pub fn prefetch<T>(_values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(_values).min(8 * LINE)).step_by(LINE) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has the instruction, and it changes no state.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(_values.as_ptr().cast::<i8>().wrapping_add(offset)) };
    }
}

/// The bytes that a vector holds.
pub fn room<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// The first `len` values of a buffer, whatever they are.
#[inline(always)]
pub fn grown<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}
