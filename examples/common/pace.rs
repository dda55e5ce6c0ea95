//! How fast the demos with agents run.

use std::time::Duration;

use bevy::prelude::*;
use bevy_kompute::learn::{AgentPace, Policy};

use super::Flags;

/// It leaves a window about 60 frames a second.
const FAST: AgentPace = AgentPace::FastForward(Duration::from_millis(12));
const HEADLESS: AgentPace = AgentPace::FastForward(Duration::from_millis(500));

/// In a window, F switches between real time and as fast as the machine allows.
pub fn plugin(starts_fast: bool) -> impl Plugin {
    move |app: &mut App| {
        let pace = match app.world().resource::<Flags>().is_unattended() {
            true => HEADLESS,
            false if starts_fast => FAST,
            false => AgentPace::RealTime,
        };
        app.insert_resource(pace).add_systems(Update, switch);
    }
}

fn switch(keys: Res<ButtonInput<KeyCode>>, mut pace: ResMut<AgentPace>) {
    if keys.just_pressed(KeyCode::KeyF) {
        *pace = if *pace == AgentPace::RealTime { FAST } else { AgentPace::RealTime };
    }
}

pub fn describe(policy: &Policy, pace: AgentPace) -> String {
    let (stats, pace) =
        (policy.stats(), if pace == AgentPace::RealTime { "real time" } else { "fast" });
    let show = |figure: Option<f32>, digits| {
        figure.map_or("-".into(), |value| format!("{value:.digits$}"))
    };
    format!(
        "mode     {:?}\npace     {pace}\nsteps    {}\nupdates  {}\nreturn   {}\nentropy  {}",
        policy.mode(),
        stats.steps,
        stats.updates,
        show(stats.mean_return, 1),
        show(stats.entropy, 2),
    )
}
