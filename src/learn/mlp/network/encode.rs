//! Turns inputs into features, and the features' gradients into those of a hash grid.

use super::Network;
use crate::{
    compute::{Recorder, Tensor},
    error::Result,
    kernels::{
        matmul::Matrix,
        template::{Template, wgsl},
    },
    learn::mlp::Encoding,
    shader::Element,
};

/// The push constants of `encode.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct EncodeParams {
    rows: u32,
    input_stride: u32,
    feature_vec4s: u32,
}

impl EncodeParams {
    fn new(inputs: &Matrix, features: &Matrix) -> Self {
        Self {
            rows: inputs.rows as u32,
            input_stride: inputs.stride as u32,
            feature_vec4s: (features.stride / 4) as u32,
        }
    }
}

fn template(network: &Network) -> Template {
    wgsl!("mlp/encode").include(network.architecture.encoding_wgsl()).declare::<EncodeParams>()
}

/// Records the encoding, if there is one, and returns what the first layer takes.
pub(super) fn features(
    recorder: &mut Recorder,
    network: &Network,
    inputs: &Matrix,
) -> Result<Matrix> {
    let shape = &network.architecture;
    if shape.encoding() == Encoding::None {
        return Ok(inputs.clone());
    }
    let features =
        Matrix::scratch(recorder, inputs.rows, shape.encoding().features(inputs.columns))?;
    let encode = (template(network).dispatch(&network.gpu, "encode")?)
        .push(EncodeParams::new(inputs, &features))
        .bind("inputs", &inputs.tensor)
        .bind("parameters", &network.parameters)
        .bind("features", &features.tensor);
    recorder.dispatch(encode.over_folded(features.tensor.len() / 4))?;
    Ok(features)
}

/// Writes the grid's part of `gradients`.
pub(super) fn grid_gradients(
    recorder: &mut Recorder,
    network: &Network,
    inputs: &Matrix,
    feature_gradients: &Matrix,
    gradients: &Tensor<f32>,
) -> Result<()> {
    let grid = network.architecture.grid();
    let template = wgsl!("mlp/hash_grid_gradients")
        .include(template(network))
        .define("FIRST_VEC4", grid.start / 4);
    let params = EncodeParams::new(inputs, feature_gradients);
    let pass = |entry_point| -> Result<_> {
        Ok(template.dispatch(&network.gpu, entry_point)?.push(params))
    };
    let (largest, levels) = (recorder.scratch::<f32>(1)?, feature_gradients.columns / 2);
    let find_largest = (pass("hash_grid_max")?.bind("max_bits", &largest.untyped()))
        .bind("feature_gradients", &feature_gradients.tensor);
    let scatter = (pass("hash_grid_scatter")?.bind("max_magnitude", &largest))
        .bind("inputs", &inputs.tensor)
        .bind("feature_gradients", &feature_gradients.tensor)
        .bind("fixed_point_sums", &gradients.untyped());
    let to_floats = pass("hash_grid_to_floats")?
        .bind("max_magnitude", &largest)
        .bind("gradients", &gradients.untyped());
    recorder
        .fill(&largest, 0.0)?
        .fill(&gradients.view(grid.clone())?, 0.0)?
        .dispatch(find_largest.over(inputs.rows))?
        .dispatch(scatter.over_folded(inputs.rows * levels))?
        .dispatch(to_floats.over_folded(grid.len() / 4))?;
    Ok(())
}
