//! Writes `scene.scn.ron` and `type_paths.txt` into the folder that is its argument.

#[path = "../../../tests/gpu/reflection/contents.rs"]
mod contents;

use std::{env, fs, path::PathBuf};

use bevy::{prelude::*, world_serialization::DynamicWorldBuilder};
use bevy_kompute::{JobBudget, learn::*};

fn main() -> Result {
    let folder = PathBuf::from(env::args_os().nth(1).ok_or("name the folder to write to")?);
    let mut app = contents::app();
    let paths: String = contents::type_paths(&app).iter().map(|path| format!("{path}\n")).collect();
    fs::write(folder.join("type_paths.txt"), paths)?;

    let world = app.insert_resource(contents::budget()).insert_resource(contents::PACE).world_mut();
    let assets = world.resource::<AssetServer>().clone();
    let policy = world.spawn(PolicyAsset::new(assets.load(contents::POLICY_FILE))).id();
    let agent = world.spawn(Agent::new(policy)).id();
    let model = ModelAsset::new(assets.load(contents::MODEL_FILE));
    let model = world.spawn((model, contents::values())).id();

    let registry = world.resource::<AppTypeRegistry>().read();
    let scene = DynamicWorldBuilder::from_world(world, &registry)
        .allow_resource::<JobBudget>()
        .allow_resource::<AgentPace>()
        .extract_entities([policy, agent, model].into_iter())
        .extract_resources()
        .build();
    Ok(fs::write(folder.join("scene.scn.ron"), scene.serialize(&registry)? + "\n")?)
}
