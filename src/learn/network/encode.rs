//! Turns inputs into features, and the features' gradients into those of a hash grid.

use super::Network;
use crate::{
    Dispatch, Recorder, Result, Tensor,
    kernels::{joined::wgsl, matmul::Matrix},
    learn::Encoding,
};

fn with_sizes(dispatch: Dispatch, inputs: &Matrix, features: &Matrix) -> Dispatch {
    dispatch.push(inputs.rows as u32).push(inputs.stride as u32).push((features.stride / 4) as u32)
}

/// What the first layer takes.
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
    let encode =
        wgsl!("network/encode").and(shape.encoding_wgsl()).entry(&network.gpu, "encode")?;
    let encode = with_sizes(encode, inputs, &features)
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
    let (shape, grid) = (&network.architecture, network.architecture.grid());
    let wgsl = (wgsl!("network/grid_gradients").and(wgsl!("network/encode")))
        .and(shape.encoding_wgsl())
        .define("FIRST_GRID_QUAD", grid.start / 4);
    let pass = |entry| -> Result<_> {
        Ok(with_sizes(wgsl.entry(&network.gpu, entry)?, inputs, feature_gradients))
    };
    let (peak, levels) = (recorder.scratch::<f32>(1)?, feature_gradients.columns / 2);
    let find_peak = (pass("find_peak")?.bind("peak", &peak.untyped()))
        .bind("feature_gradients", &feature_gradients.tensor);
    let scatter = (pass("scatter")?.bind("found_peak", &peak))
        .bind("inputs", &inputs.tensor)
        .bind("feature_gradients", &feature_gradients.tensor)
        .bind("counts", &gradients.untyped());
    let to_floats =
        pass("to_floats")?.bind("found_peak", &peak).bind("gradients", &gradients.untyped());
    recorder
        .fill(&peak, 0.0)?
        .fill(&gradients.view(grid.clone())?, 0.0)?
        .dispatch(find_peak.over(inputs.rows))?
        .dispatch(scatter.over_folded(inputs.rows * levels))?
        .dispatch(to_floats.over_folded(grid.len() / 4))?;
    Ok(())
}
