//! Paddles learn to catch a falling ball. It prints their mean return until they rarely miss.

use std::time::Duration;

use bevy::prelude::*;
use bevy_kompute::{learn::*, prelude::*};

/// The ball's place, seen from the paddle.
#[derive(Component, Default)]
struct Ball(Vec2);

fn main() -> AppExit {
    App::new()
        .add_plugins((MinimalPlugins, KomputePlugin::default()))
        // Without this line, they learn in real time.
        .insert_resource(AgentPace::FastForward(Duration::from_millis(100)))
        .add_systems(Startup, setup)
        .add_systems(FixedUpdate, play)
        .add_systems(Update, report)
        .run()
}

fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
    let settings = PolicySettings::new(2, ActionSpace::Discrete(3));
    let policy = commands.spawn(Policy::new(&gpu, settings)?).id();
    commands.spawn_batch((0..64).map(move |_| (Agent::new(policy), Ball::default())));
    Ok(())
}

fn play(mut paddles: Query<(&mut Agent, &mut Ball)>) {
    for (mut agent, mut ball) in &mut paddles {
        if let Some(Action::Discrete(choice)) = agent.take_action() {
            ball.0 -= vec2([-1.0, 0.0, 1.0][choice], 1.0);
        }
        if ball.0.y <= 0.0 {
            agent.reward(if ball.0.x.abs() < 1.5 { 1.0 } else { 0.0 });
            agent.end_episode();
            ball.0 = vec2(16.0 * fastrand::f32() - 8.0, 10.0);
        }
        agent.observe(&ball.0.to_array());
    }
}

fn report(policy: Single<&Policy, Changed<Policy>>, mut exit: MessageWriter<AppExit>) {
    let Some(caught) = policy.stats().mean_return else { return };
    println!("steps={} mean_return={caught}", policy.stats().steps);
    if caught >= 0.95 {
        exit.write(AppExit::Success);
    }
}
