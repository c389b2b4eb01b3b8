//! Crossing between `ndarray` and `tch`, whose own bridge is for another version of `ndarray`.

use ndarray::{Array, ArrayRef, Dimension};
use rand::Rng;
use rand_distr::StandardNormal;
use tch::{Device, Kind, Tensor};

/// A copy of `array` on `device`, with the same axes.
pub fn to_tensor<D: Dimension>(array: &ArrayRef<f32, D>, device: Device) -> Tensor {
    let shape: Vec<i64> = array.shape().iter().map(|&length| length as i64).collect();
    let standard = array.as_standard_layout();
    let values = standard.as_slice().expect("a standard layout is one slice");
    Tensor::from_slice(values).view(shape.as_slice()).to_device(device)
}

/// Positions along an axis, as `index_select` takes them.
pub fn to_indices(indices: &[usize], device: Device) -> Tensor {
    let indices: Vec<i64> = indices.iter().map(|&index| index as i64).collect();
    Tensor::from_slice(&indices).to_device(device)
}

/// A copy of `tensor`, which must have the axes of `D`.
pub fn to_array<D: Dimension>(tensor: &Tensor) -> Array<f32, D> {
    let mut shape = D::zeros(tensor.dim());
    shape.slice_mut().iter_mut().zip(tensor.size()).for_each(|(to, from)| *to = from as usize);
    let mut values = vec![0f32; tensor.numel()];
    tensor.detach().to_kind(Kind::Float).contiguous().copy_data(&mut values, shape.size());
    Array::from_shape_vec(shape, values).expect("the shape is the tensor's own")
}

/// Unit Gaussian noise. Torch's own generator is shared by all threads, so it is never used.
pub fn normal(rng: &mut impl Rng, shape: &[i64], device: Device) -> Tensor {
    drawn(shape, device, || rng.sample(StandardNormal))
}

/// Noise spread evenly between `-bound` and `bound`.
pub fn uniform(rng: &mut impl Rng, shape: &[i64], bound: f32, device: Device) -> Tensor {
    drawn(shape, device, || bound * (2.0 * rng.random::<f32>() - 1.0))
}

fn drawn(shape: &[i64], device: Device, mut draw: impl FnMut() -> f32) -> Tensor {
    let values: Vec<f32> = (0..shape.iter().product()).map(|_: i64| draw()).collect();
    Tensor::from_slice(&values).view(shape).to_device(device)
}
