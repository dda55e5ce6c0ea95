//! A uniform grid for finding the points near a position.

use bevy::{
    ecs::component::Component,
    math::{Rect, UVec3, Vec3},
};

use super::{Sort, checks::words_in, template::wgsl};
use crate::{
    compute::{Bindable, Bound, Manager, Operation, Recorder, Tensor, TensorKind},
    error::{Error, Result, within},
    shader::Element,
};

/// Up to this many, an `f32` holds every cell's coordinate exactly.
const MAX_GRID_CELLS: u64 = 1 << 24;
const HEADER_WORDS: usize = size_of::<GridHeader>() / 4;
/// A view that starts at a multiple of this can be bound on every device.
const ALIGNMENT_WORDS: usize = 64;

/// The fields of `NeighborGrid` in `neighbors.wgsl` that come before its array.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct GridHeader {
    corner: Vec3,
    cells_per_unit: f32,
    size: UVec3,
    /// Where the points' indices begin, in words after the header.
    first_index: u32,
}

/// The push constants of `grid_cells.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct GridCellsParams {
    /// The size of an element, in floats.
    stride: u32,
    /// Where an element's position starts, in floats.
    offset: u32,
    dimensions: u32,
}

/// Points sorted into square or cubic cells, so that a shader can visit those near a position.
///
/// It is a handle, like a tensor. Record [`build`](Self::build) whenever the points have moved, and
/// bind the grid as `neighbor_grid` to a shader that imports `bevy_kompute::neighbors`.
///
/// The shader visits every point within one cell size of the position, each once, and also the
/// farther ones in the same cells. Points outside the bounds count as in the nearest cell, and a
/// coordinate that is NaN as in the first.
///
/// ```
/// # use bevy::math::{Rect, vec2};
/// # use bevy_kompute::{kernels::NeighborGrid, prelude::*};
/// let gpu = Manager::new()?;
/// let count = gpu.algorithm(Source::wgsl(
///     "#import bevy_kompute::neighbors::{neighbors_2d, next_neighbor}
///      @group(0) @binding(0) var<storage> points: array<vec2f>;
///      @group(0) @binding(1) var<storage, read_write> counts: array<u32>;
///      @compute @workgroup_size(64)
///      fn main(@builtin(global_invocation_id) id: vec3u) {
///          var near = neighbors_2d(points[id.x]);
///          while next_neighbor(&near) {
///              counts[id.x] += u32(distance(points[id.x], points[near.index]) <= 1.0);
///          }
///      }",
/// ))?;
/// let points = gpu.tensor(&[vec2(1.0, 1.0), vec2(1.5, 1.0), vec2(8.0, 8.0)])?;
/// let counts = gpu.zeros::<u32>(3)?;
/// let grid = NeighborGrid::new_2d(&gpu, Rect::new(0.0, 0.0, 10.0, 10.0), 1.0)?;
/// gpu.sequence()
///     .record(grid.build(&points))?
///     .dispatch(count.arg(&points).arg(&counts).bind("neighbor_grid", &grid))?
///     .download(&counts)?
///     .eval()?;
/// assert_eq!(*counts.read()?, [2, 2, 1]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "spatial hash", alias = "uniform grid", alias = "broad phase")]
#[derive(Clone, Debug, Component)]
pub struct NeighborGrid {
    /// The header, each cell's start, and from `first_index` on the points' indices.
    words: Tensor<u32>,
    first_index: usize,
    cells: usize,
    dimensions: usize,
}

impl NeighborGrid {
    /// An empty grid of squares with sides of `cell` that covers `bounds`.
    ///
    /// # Errors
    ///
    /// If `cell` is not positive, the bounds are reversed, a number is not finite, there would be
    /// more than 2²⁴ cells, or the device has no room.
    pub fn new_2d(gpu: &Manager, bounds: Rect, cell: f32) -> Result<Self> {
        let grid = Self::new_3d(gpu, bounds.min.extend(0.0), bounds.max.extend(0.0), cell)?;
        Ok(Self { dimensions: 2, ..grid })
    }

    /// An empty grid of cubes with sides of `cell` that covers the box from `min` to `max`.
    ///
    /// # Errors
    ///
    /// As for [`new_2d`](Self::new_2d).
    pub fn new_3d(gpu: &Manager, min: Vec3, max: Vec3, cell: f32) -> Result<Self> {
        let size = size_in_cells(min, max, cell)?;
        // Rounding must never put points that are one cell size apart two cells apart, so cells are
        // wider by more than the error in the farthest cell's coordinate.
        let margin = 1.0 + 4.0 * f32::EPSILON * (size.max_element() + 1) as f32;
        let cells = size.element_product() as usize;
        let first_index = (HEADER_WORDS + cells + 1).next_multiple_of(ALIGNMENT_WORDS);
        let header = GridHeader {
            corner: min,
            cells_per_unit: cell.recip() / margin,
            size,
            first_index: (first_index - HEADER_WORDS) as u32,
        };
        let builder = gpu.builder().kind(TensorKind::Storage).label("neighbor grid");
        let words = builder.zeros(first_index)?;
        words.view(..HEADER_WORDS)?.cast()?.write(&[header])?;
        Ok(Self { words, first_index, cells, dimensions: 3 })
    }

    /// The operation that replaces the grid's contents with `points`.
    ///
    /// Each element starts with its position, as two or three `f32`. If that lies further in, give
    /// its [`offset`](BuildGrid::offset).
    pub fn build<T: Element>(&self, points: &Tensor<T>) -> BuildGrid<T> {
        BuildGrid { grid: self.clone(), points: points.clone(), offset: 0 }
    }
}

fn size_in_cells(min: Vec3, max: Vec3, cell: f32) -> Result<UVec3> {
    let refuse = |problem| Err(Error::Data { problem: format!("NeighborGrid: {problem}") });
    if !(cell > 0.0 && cell.is_normal() && cell.recip().is_normal()) {
        return refuse(format!("the cell size is {cell}, but must be positive and finite"));
    }
    if !((max - min).is_finite() && min.cmple(max).all()) {
        return refuse(format!("the bounds from {min} to {max} must be finite and in order"));
    }
    let size = ((max - min) / cell).ceil().max(Vec3::ONE);
    let requested = size.as_dvec3().element_product() as u64;
    within("MAX_GRID_CELLS", requested, MAX_GRID_CELLS, || {
        format!("NeighborGrid: cells of size {cell} from {min} to {max}")
    })?;
    Ok(size.as_uvec3())
}

impl Bindable for NeighborGrid {
    fn bound(&self) -> Bound {
        self.words.untyped()
    }
}

/// Fills a [`NeighborGrid`] with points. See [`NeighborGrid::build`].
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct BuildGrid<T: Element> {
    grid: NeighborGrid,
    points: Tensor<T>,
    offset: usize,
}

impl<T: Element> BuildGrid<T> {
    /// Sets where the position lies in each element, as [`offset_of`](std::mem::offset_of) gives it.
    pub fn offset(self, bytes: usize) -> Self {
        Self { offset: bytes, ..self }
    }
}

impl<T: Element> Operation for BuildGrid<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let NeighborGrid { ref words, first_index, cells, dimensions } = self.grid;
        let (gpu, len, offset) = (recorder.manager(), self.points.len(), self.offset);
        let stride = words_in::<T>("NeighborGrid")?;
        if !offset.is_multiple_of(4) || offset / 4 + dimensions > stride {
            let problem = format!(
                "a position of {dimensions} floats cannot start at byte {offset} of {}, which has \
                 {} bytes",
                T::layout(),
                size_of::<T>()
            );
            return Err(Error::Layout { shader: "NeighborGrid".into(), problem });
        }
        // The grid never shrinks, so one sequence can build it from sets of different sizes.
        if words.len() < first_index + len {
            words.resize(first_index + len)?;
        }
        let starts = words.view(..HEADER_WORDS + cells + 1)?;
        let indices = words.view(first_index..first_index + len)?;
        let point_cells = recorder.scratch::<u32>(len)?;

        let params = GridCellsParams {
            stride: stride as u32,
            offset: offset as u32 / 4,
            dimensions: dimensions as u32,
        };
        let assign = (wgsl!("kernels/grid_cells").declare::<GridCellsParams>())
            .dispatch_each(gpu, "grid_cells", len)?
            .bind("neighbor_grid", &words.view(..first_index)?.untyped())
            .bind("points", &self.points.untyped())
            .bind("cells", &point_cells)
            .bind("indices", &indices)
            .push(params);
        let sort = Sort::pairs(&point_cells, &indices).bits(cells.next_power_of_two().ilog2());
        let find_starts = (wgsl!("kernels/grid_starts").define("HEADER_WORDS", HEADER_WORDS))
            .dispatch_each(gpu, "grid_starts", cells + 1)?
            .bind("cells", &point_cells)
            .bind("grid", &starts)
            .push(len as u32);
        recorder.dispatch(assign)?.record(sort)?.dispatch(find_starts)?;
        Ok(())
    }
}
