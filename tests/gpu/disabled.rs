//! Entities that a game pools by disabling them.

use std::fs;

use bevy::{ecs::entity_disabling::Disabled, prelude::*};
use bevy_kompute::{learn::*, prelude::*};
use tempfile::TempDir;

use crate::support::*;

/// A disabling component of the game's own.
#[derive(Component, Default)]
struct Pooled;

/// Runs `test` with each of the two disabling components, given as a way to add it and to remove it.
fn with_each_marker(test: impl Fn(&mut App, &TempDir, Switch) -> Result) -> Result {
    for switch in [Switch::of::<Disabled>(), Switch::of::<Pooled>()] {
        let (folder, mut app) = (TempDir::new()?, App::new());
        app.world_mut().register_disabling_component::<Pooled>();
        let file_path = folder.path().to_str().unwrap().into();
        let assets =
            AssetPlugin { file_path, watch_for_changes_override: Some(false), ..default() };
        app.add_plugins((MinimalPlugins, assets, KomputePlugin::default()));
        test(&mut start(app), &folder, switch)?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Switch(fn(&mut EntityWorldMut, bool));

impl Switch {
    fn of<C: Component + Default>() -> Self {
        Self(|entity, is_disabled| match is_disabled {
            true => _ = entity.insert(C::default()),
            false => _ = entity.remove::<C>(),
        })
    }

    /// Disables the entity, runs `meanwhile` and a few frames, and enables it again.
    fn disable_during(self, app: &mut App, entity: Entity, meanwhile: impl FnOnce(&mut App)) {
        self.0(&mut app.world_mut().entity_mut(entity), true);
        meanwhile(app);
        (0..4).for_each(|_| frame(app));
        self.0(&mut app.world_mut().entity_mut(entity), false);
    }
}

fn weights(seed: u64) -> Weights {
    Weights::seeded(&Architecture::new(&[2, 4, 1], Activation::Tanh).unwrap(), seed)
}

#[test]
fn a_shader_that_is_inserted_or_replaced_while_disabled_compiles_once_enabled() -> Result {
    with_each_marker(|app, folder, switch| {
        let entity = app.world_mut().spawn_empty().id();
        for size in [4, 8] {
            let name = format!("{size}.wgsl");
            fs::write(
                folder.path().join(&name),
                format!("@compute @workgroup_size({size}) fn main() {{}}"),
            )?;
            let asset = AlgorithmAsset::new(app.world().resource::<AssetServer>().load(name));
            switch.disable_during(app, entity, |app| {
                _ = app.world_mut().entity_mut(entity).insert(asset)
            });
            update_until(app, |world| {
                world.get::<Algorithm>(entity).is_some_and(|it| it.workgroup_size() == [size, 1, 1])
            });
        }
        Ok(())
    })
}

#[test]
fn a_model_catches_up_with_its_asset_once_enabled_and_only_if_that_has_changed() -> Result {
    with_each_marker(|app, _, switch| {
        let handle = app.world_mut().resource_mut::<Assets<Weights>>().add(weights(1));
        let entity = app.world_mut().spawn(ModelAsset::new(handle.clone())).id();
        let has = |world: &World, seed| {
            world
                .get::<Model>(entity)
                .is_some_and(|model| model.weights().unwrap() == weights(seed))
        };
        switch.disable_during(app, entity, |_| ());
        update_until(app, |world| has(world, 1));

        switch.disable_during(app, entity, |app| {
            app.world_mut().resource_mut::<Assets<Weights>>().insert(&handle, weights(2)).unwrap();
        });
        update_until(app, |world| has(world, 2));

        app.world_mut().get_mut::<Model>(entity).unwrap().set_weights(&weights(3))?;
        switch.disable_during(app, entity, |_| ());
        (0..4).for_each(|_| frame(app));
        assert!(has(app.world(), 3));
        Ok(())
    })
}

#[test]
fn a_model_that_is_spawned_disabled_trains_once_enabled() -> Result {
    with_each_marker(|app, _, switch| {
        let gpu = manager(app);
        let (network, samples) =
            (Network::new(&gpu, &weights(1))?, Dataset::new(&gpu, [2, 1], &[0.5; 2], &[1.0])?);
        let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.01)).batch(1);
        let model = Model::training(&Trainer::new(&network, &samples, settings)?)?;
        let entity = app.world_mut().spawn(model).id();
        switch.disable_during(app, entity, |_| ());
        assert_eq!(app.world().get::<Model>(entity).unwrap().progress().steps, 0);
        update_until(app, |world| world.get::<Model>(entity).unwrap().progress().steps > 0);
        Ok(())
    })
}

#[test]
fn an_agent_that_is_disabled_while_it_waits_has_its_action_once_enabled() -> Result {
    with_each_marker(|app, _, switch| {
        let policy = Policy::new(&manager(app), PolicySettings::new(2, ActionSpace::Discrete(3)))?;
        let policy = app.world_mut().spawn(policy).id();
        let entity = app.world_mut().spawn(Agent::new(policy)).id();
        let take_action = |world: &mut World| world.get_mut::<Agent>(entity).unwrap().take_action();
        // After the first action the kernels are compiled, so the next frame starts the next decision.
        app.world_mut().get_mut::<Agent>(entity).unwrap().observe(&[0.0; 2]);
        update_until(app, |world| take_action(world).is_some());
        app.world_mut().get_mut::<Agent>(entity).unwrap().observe(&[1.0; 2]);
        app.update();
        assert!(app.world().get::<Agent>(entity).unwrap().is_waiting());

        switch.disable_during(app, entity, |_| ());
        assert!(matches!(take_action(app.world_mut()), Some(Action::Discrete(0..3))));
        Ok(())
    })
}
