//! Moves boxes of samples between buffers of different orders, keeping their bits.

use super::Axes;
use crate::cube::{Block, Interleave, Shape};

/// Where a box lies in a buffer, counted in samples.
#[derive(Clone, Copy)]
pub struct BoxInBuffer {
    pub start: usize,
    /// The steps along `[line, band, sample]`.
    pub strides: [usize; 3],
}

impl BoxInBuffer {
    /// The corner of a buffer that holds `shape`.
    pub fn of(interleave: Interleave, shape: Shape) -> Self {
        Self { start: 0, strides: Axes::of(interleave).strides(shape) }
    }

    /// The place that lies `[line, band, sample]` further on.
    pub fn at(self, index: [usize; 3]) -> Self {
        let distance: usize =
            index.iter().zip(self.strides).map(|(index, step)| index * step).sum();
        Self { start: self.start + distance, ..self }
    }
}

/// Copies `from` into `to`, which gets the other `interleave`.
pub fn reorder(from: &Block, interleave: Interleave, to: &mut Block) {
    let shape = from.shape();
    let data_type = from.data_type();
    to.reshape(data_type, interleave, shape);
    let source = (from.bytes(), BoxInBuffer::of(from.interleave(), shape));
    copy_box(shape, data_type.size(), source, (to.bytes_mut(), BoxInBuffer::of(interleave, shape)));
}

/// Copies a box of samples of `size` bytes.
pub fn copy_box(
    shape: Shape,
    size: usize,
    from: (&[u8], BoxInBuffer),
    to: (&mut [u8], BoxInBuffer),
) {
    match size {
        1 => copy::<1>(shape, from, to),
        2 => copy::<2>(shape, from, to),
        4 => copy::<4>(shape, from, to),
        _ => copy::<8>(shape, from, to),
    }
}

fn copy<const SIZE: usize>(
    shape: Shape,
    (from, source): (&[u8], BoxInBuffer),
    (to, target): (&mut [u8], BoxInBuffer),
) {
    let from = from.as_chunks::<SIZE>().0;
    let to = to.as_chunks_mut::<SIZE>().0;
    let lengths: [usize; 3] = shape.dim().into();
    // The innermost loop writes neighbours, and the next one reads them, so both stay in the cache.
    let mut axes = [0, 1, 2];
    axes.sort_by_key(|&axis| (lengths[axis] == 1, target.strides[axis]));
    axes[1..].sort_by_key(|&axis| source.strides[axis]);
    let [inner, middle, outer] = axes;
    let count = lengths[inner];
    let read_step = source.strides[inner];
    let write_step = target.strides[inner];
    for (far, near) in
        (0..lengths[outer]).flat_map(|far| (0..lengths[middle]).map(move |near| (far, near)))
    {
        let start = |place: BoxInBuffer| {
            place.start + far * place.strides[outer] + near * place.strides[middle]
        };
        let from = &from[start(source)..];
        let to = &mut to[start(target)..];
        if (read_step, write_step) == (1, 1) {
            to[..count].copy_from_slice(&from[..count]);
        } else {
            (0..count).for_each(|index| to[index * write_step] = from[index * read_step]);
        }
    }
}

/// Turns samples of `size` bytes to the other byte order.
pub fn swap_bytes(bytes: &mut [u8], size: usize) {
    fn swap<const SIZE: usize>(bytes: &mut [u8]) {
        bytes.as_chunks_mut::<SIZE>().0.iter_mut().for_each(|sample| sample.reverse());
    }
    match size {
        2 => swap::<2>(bytes),
        4 => swap::<4>(bytes),
        8 => swap::<8>(bytes),
        _ => {}
    }
}
