//! The demo's tasks against trajectories from Gymnasium.

#[path = "../../../examples/classic_control/tasks.rs"]
mod demo;

use bevy_kompute::learn::Action;
use demo::{CartPole, Pendulum, Task};

/// `tests/fixtures/README.md` gives the file's layout.
fn follows<T: Task>(file: &str, start: fn(&[f64]) -> T, action: fn(f64) -> Action) {
    let mut rows = file
        .lines()
        .map(|line| line.split(',').map(|it| it.parse().unwrap()).collect::<Vec<f64>>());
    let (limits, mut task) = (rows.next().unwrap(), start(&rows.next().unwrap()));
    assert_eq!(limits[..2], [T::TIME_LIMIT.into(), T::STEP]);
    let mut rng = fastrand::Rng::with_seed(1);
    let starts: Vec<_> = (0..2000).map(|_| T::start(&mut rng).observe()).collect();
    for (index, &bound) in limits[2..].iter().enumerate() {
        for side in [-1.0, 1.0] {
            let furthest =
                starts.iter().map(|start| side * f64::from(start[index])).fold(0.0, f64::max);
            assert!(
                (furthest / bound - 1.0).abs() < 0.01,
                "it starts up to {furthest}, and not {bound}"
            );
        }
    }
    assert!(rows.clone().count() > 50);
    for row in rows {
        let (reward, has_ended) = task.step(&action(row[0]));
        let found = [vec![reward, has_ended.into()], task.observe()].concat();
        assert!(
            found.len() + 1 == row.len()
                && found.iter().zip(&row[1..]).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-4),
            "{found:?} {row:?}"
        );
    }
}

#[test]
fn cartpole_follows_gymnasium() {
    let start = |it: &[f64]| CartPole { place: it[0], speed: it[1], angle: it[2], spin: it[3] };
    let action = |choice| Action::Discrete(choice as usize);
    follows(include_str!("../../fixtures/gymnasium/cartpole_falls.csv"), start, action);
    follows(include_str!("../../fixtures/gymnasium/cartpole_runs_off.csv"), start, action);
}

#[test]
fn pendulum_follows_gymnasium() {
    let start = |it: &[f64]| Pendulum { angle: it[0], spin: it[1] };
    let action = |torque| {
        Action::Continuous(vec![(torque as f32).clamp(-Pendulum::TORQUE, Pendulum::TORQUE)])
    };
    follows(include_str!("../../fixtures/gymnasium/pendulum.csv"), start, action);
}
