use bevy::math::{Rect, Vec2, Vec3, Vec3Swizzles, vec2, vec3};
use bevy_kompute::{Dispatch, kernels::NeighborGrid, prelude::*};

use super::{HUGE, assert_same, record, replace, run};
use crate::support::{fetch, gpu, kernel, minimal_app, refused};

/// For each position: how many points are visited, how many of them lie within `reach` along every
/// axis, and the sum of those ones' marks.
fn visit(gpu: &Manager, dimensions: u32, reach: f32) -> Dispatch {
    let declarations = "
        #import bevy_kompute::neighbors::{neighbors_2d, neighbors_3d, next_neighbor}
        @group(0) @binding(0) var<storage, read_write> found: array<array<u32, 3>>;
        @group(0) @binding(1) var<storage> points: array<array<f32, 3>>;
        var<immediate> reach: f32;
        fn point(i: u32) -> vec3f { return vec3f(points[i][0], points[i][1], points[i][2]); }";
    let start = if dimensions == 2 { "neighbors_2d(own.xy)" } else { "neighbors_3d(own)" };
    let body = format!(
        "let own = point(i);
         var sums = vec3u();
         var near = {start};
         while next_neighbor(&near) {{
             let is_near = u32(all(abs(point(near.index) - own) <= vec3f(reach)));
             sums += vec3u(1u, is_near, is_near * (near.index + 1u) * (near.index + 7u));
         }}
         found[i] = array(sums.x, sums.y, sums.z);"
    );
    Dispatch::new(&gpu.shared_algorithm(start, || kernel(declarations, &body)).unwrap()).push(reach)
}

/// The last two numbers of [`visit`], by comparing every pair.
fn near_to(own: Vec3, points: &[Vec3], reach: f32) -> [u32; 2] {
    let near = (0_u32..).zip(points).filter(|(_, point)| {
        (point.x - own.x).abs() <= reach && (**point - own).abs().cmple(Vec3::splat(reach)).all()
    });
    near.fold([0, 0], |[count, marks], (index, _)| {
        [count + 1, marks.wrapping_add((index + 1).wrapping_mul(index + 7))]
    })
}

/// Replays one recording for each set of points. Returns the last set's visits to each point.
fn check(
    gpu: &Manager,
    grid: &NeighborGrid,
    dimensions: u32,
    cell: f32,
    sets: &[Vec<Vec3>],
) -> Vec<u32> {
    let (points, found) = (gpu.zeros::<Vec3>(0).unwrap(), gpu.zeros::<[u32; 3]>(0).unwrap());
    let visit = visit(gpu, dimensions, cell).arg(&found).arg(&points.untyped());
    let mut step = gpu.sequence();
    step.record(grid.build(&points)).unwrap().dispatch(visit.bind("neighbor_grid", grid)).unwrap();
    for set in sets {
        replace(&points, set);
        found.resize(set.len()).unwrap();
        step.eval().unwrap();
        let near: Vec<_> = fetch(gpu, &found).iter().map(|sums| [sums[1], sums[2]]).collect();
        assert_same(&near, &set.iter().map(|&own| near_to(own, set, cell)).collect::<Vec<_>>());
    }
    fetch(gpu, &found).iter().map(|sums| sums[0]).collect()
}

fn scattered(len: usize, half_size: Vec3) -> Vec<Vec3> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| (vec3(rng.f32(), rng.f32(), rng.f32()) * 2.0 - 1.0) * half_size).collect()
}

#[test]
fn each_neighbor_is_visited_once_in_2d() {
    let gpu = gpu();
    let grid = NeighborGrid::new_2d(&gpu, Rect::new(-20.0, -10.0, 20.0, 10.0), 1.5).unwrap();
    let sets = [0, 1, 129, 1409, 0, 2, 2049].map(|len| scattered(len, vec3(23.0, 12.0, 0.0)));
    let visits = check(&gpu, &grid, 2, 1.5, &sets);
    assert!(visits.iter().all(|&count| count < 150), "far cells are visited");
}

#[test]
fn each_neighbor_is_visited_once_in_3d() {
    let gpu = gpu();
    let half_size = vec3(9.0, 6.0, 7.0);
    let grid = NeighborGrid::new_3d(&gpu, -half_size, half_size, 1.25).unwrap();
    let visits = check(&gpu, &grid, 3, 1.25, &[3, 2000].map(|len| scattered(len, half_size + 1.0)));
    assert!(visits.iter().all(|&count| count < 150), "far cells are visited");
}

#[test]
fn rounding_loses_no_neighbor_a_whole_cell_away() {
    let gpu = gpu();
    for cell in [0.1, 0.3, 0.7, 1.0] {
        let bounds = Rect::new(-500.0 * cell, 0.0, 500.0 * cell, 0.0);
        let grid = NeighborGrid::new_2d(&gpu, bounds, cell).unwrap();
        check(&gpu, &grid, 2, cell, &[(-500..500).map(|i| Vec3::X * i as f32 * cell).collect()]);
    }
}

#[test]
fn strays_and_crowds_lose_no_point() {
    let gpu = gpu();
    // With two cells along each axis, every position visits every point.
    let grid = NeighborGrid::new_3d(&gpu, Vec3::ZERO, Vec3::splat(2.0), 1.0).unwrap();
    let mut points = vec![Vec3::splat(0.5); 1500];
    points.extend([Vec3::NAN, vec3(1.5, -f32::NAN, 1.5), Vec3::MAX, Vec3::MIN]);
    points.extend([Vec3::INFINITY, Vec3::NEG_INFINITY]);
    let (points, found) = (gpu.tensor(&points).unwrap(), gpu.zeros::<[u32; 3]>(1506).unwrap());
    run(&gpu, grid.build(&points));
    run(&gpu, visit(&gpu, 3, 1.0).arg(&found).arg(&points.untyped()).bind("neighbor_grid", &grid));
    assert!(fetch(&gpu, &found).iter().all(|sums| sums[0] == 1506));

    let single = NeighborGrid::new_2d(&gpu, Rect::default(), 1.0).unwrap();
    assert_eq!(check(&gpu, &single, 2, 1.0, &[scattered(50, vec3(5.0, 5.0, 0.0))]), [50; 50]);
}

/// The points that are visited from `position`, in order.
fn visited_from(gpu: &Manager, grid: &NeighborGrid, position: Vec2) -> Vec<u32> {
    let declarations = "#import bevy_kompute::neighbors::{neighbors_2d, next_neighbor}
        @group(0) @binding(0) var<storage, read_write> list: array<u32>;
        var<immediate> position: vec2f;";
    let body = "var near = neighbors_2d(position);
        while i == 0u && next_neighbor(&near) { list[0]++; list[list[0]] = near.index; }";
    let walk = gpu.shared_algorithm("tests::walk", || kernel(declarations, body)).unwrap();
    let list = gpu.zeros::<u32>(64).unwrap();
    run(gpu, walk.arg(&list).bind("neighbor_grid", grid).push(position));
    let list = fetch(gpu, &list);
    list[1..=list[0] as usize].to_vec()
}

#[test]
fn a_grid_holds_only_its_last_build() {
    let gpu = gpu();
    let grid = NeighborGrid::new_2d(&gpu, Rect::new(0.0, 0.0, 9.0, 9.0), 1.0).unwrap();
    assert_eq!(visited_from(&gpu, &grid, Vec2::ONE), [0; 0]);
    let points = gpu.tensor(&[[8.0_f32, 1.5, 1.5], [1.5, 8.0, 8.0], [8.0, 1.5, 1.5]]).unwrap();
    let mut twice = gpu.sequence();
    twice.record(grid.build(&gpu.zeros::<Vec2>(9).unwrap())).unwrap();
    twice.record(grid.build(&points).offset(4)).unwrap().eval().unwrap();
    assert_eq!(visited_from(&gpu, &grid, Vec2::ONE), [0, 2]);
    run(&gpu, grid.build(&gpu.zeros::<Vec2>(0).unwrap()));
    assert_eq!(visited_from(&gpu, &grid, Vec2::ONE), [0; 0]);
}

#[test]
fn a_grid_takes_millions_of_points_or_cells() {
    let gpu = gpu();
    let crowd = gpu.zeros::<Vec2>(HUGE).unwrap();
    for index in [5, HUGE - 1] {
        crowd.view(index..=index).unwrap().write(&[vec2(3.5, 0.0)]).unwrap();
    }
    let row = NeighborGrid::new_2d(&gpu, Rect::new(0.0, 0.0, 4.0, 0.0), 1.0).unwrap();
    run(&gpu, row.build(&crowd));
    assert_eq!(visited_from(&gpu, &row, vec2(3.5, 0.0)), [5, HUGE as u32 - 1]);

    let wide = NeighborGrid::new_2d(&gpu, Rect::new(0.0, 0.0, 3000.0, 3000.0), 1.0).unwrap();
    run(&gpu, wide.build(&gpu.tensor(&[Vec2::ZERO, Vec2::MAX, Vec2::splat(1500.0)]).unwrap()));
    assert_eq!(visited_from(&gpu, &wide, Vec2::MAX), [1]);
    assert_eq!(visited_from(&gpu, &wide, Vec2::splat(1500.5)), [2]);
}

#[test]
fn a_grid_follows_points_that_grow_in_each_frame() {
    use bevy::prelude::{Result, Single, Update};

    fn build(mut sequence: FrameSequence, flock: Single<(&NeighborGrid, &Tensor<Vec2>)>) -> Result {
        sequence.record(flock.0.build(flock.1))?;
        Ok(())
    }

    let mut app = minimal_app(KomputePlugin::default());
    let gpu = crate::support::manager(&app);
    let grid = NeighborGrid::new_2d(&gpu, Rect::new(-30.0, -30.0, 30.0, 30.0), 1.0).unwrap();
    let points = gpu.zeros::<Vec2>(0).unwrap();
    app.add_systems(Update, build).world_mut().spawn((grid.clone(), points.clone()));
    for len in [10, 500, 3000] {
        let mut set: Vec<_> = scattered(len, Vec3::splat(20.0)).iter().map(|p| p.xy()).collect();
        set[len - 1] = Vec2::splat(28.0);
        replace(&points, &set);
        crate::support::frame(&mut app);
        assert_eq!(visited_from(&gpu, &grid, Vec2::splat(28.0)), [len as u32 - 1]);
    }
}

#[test]
fn a_grid_refuses_bad_settings() {
    let gpu = gpu();
    let cube = |max: f32, cell| NeighborGrid::new_3d(&gpu, Vec3::ZERO, Vec3::splat(max), cell);
    for cell in [0.0, -1.0, f32::NAN, f32::INFINITY] {
        refused(cube(1.0, cell), &["cell size", "positive"]);
    }
    for max in [-1.0, f32::NAN, f32::INFINITY] {
        refused(cube(max, 1.0), &["bounds"]);
    }
    refused(cube(1000.0, 1.0), &["MAX_GRID_CELLS", "1000000000"]);
    refused(cube(1e30, 1e-30), &["MAX_GRID_CELLS"]);
    let grid = cube(4.0, 1.0).unwrap();
    refused(record(&gpu, grid.build(&gpu.zeros::<Vec2>(1).unwrap())), &["3 floats", "Vec2"]);
    let points = gpu.zeros::<[f32; 5]>(1).unwrap();
    refused(record(&gpu, grid.build(&points).offset(2)), &["byte 2"]);
    refused(record(&gpu, grid.build(&points).offset(12)), &["byte 12", "20 bytes"]);
}
