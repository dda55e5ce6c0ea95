//! Saved policies.

use std::fs;

use super::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

#[test]
fn a_saved_policy_of_each_format_version_loads_as_an_asset_acts_and_trains_further() -> Result {
    let mut game =
        Game::with(AgentPace::Lockstep, AssetPlugin { file_path: FIXTURES.into(), ..default() });
    for (actions, name) in spaces().into_iter().zip(["discrete", "continuous"]) {
        let file = format!("format_1/policy_{name}.safetensors");
        let (policy, saved) = (
            game.add_team(settings(actions), 1.0),
            PolicyCheckpoint::load(format!("{FIXTURES}/{file}"))?,
        );
        let asset = PolicyAsset::new(game.0.world().resource::<AssetServer>().load(file));
        game.0.world_mut().entity_mut(policy).insert(asset);
        assert_eq!(game.success(policy), 1.0);
        assert_eq!(game.policy(policy).checkpoint()?, saved);
        assert!(
            game.0.world().resource::<Outcomes>().0.iter().all(|it| it.1),
            "they waited for it"
        );

        game.policy(policy).set_mode(PolicyMode::Learning);
        game.train(policy, 2);
        assert_ne!(game.policy(policy).checkpoint()?.actor(), saved.actor());
        assert_eq!((game.policy(policy).stats().updates, game.success(policy)), (14, 1.0));
    }
    Ok(())
}

#[test]
fn a_restored_policy_learns_as_its_original_does() -> Result {
    let folder = tempfile::tempdir()?;
    for actions in spaces() {
        let (mut game, path) =
            (Game::new(AgentPace::Lockstep), folder.path().join("walker.safetensors"));
        let policy = game.add_team(settings(actions.clone()), 1.0);
        game.train(policy, 12);
        let saved = game.policy(policy).checkpoint()?;
        saved.clone().save(&path).wait()?;
        assert_eq!(PolicyCheckpoint::load(&path)?, saved);

        // One that has trained since, and a new one, must go on alike.
        game.train(policy, 1);
        let used = game.0.world_mut().entity_mut(policy).take::<Policy>().unwrap();
        game.0.world_mut().despawn(policy);
        let gpu = manager(&game.0);
        let fresh = Policy::new(&gpu, settings(actions))?;
        let [a, b] = [used, fresh].map(|mut policy| {
            policy.restore(&saved).unwrap();
            let walkers: Vec<_> = game
                .0
                .world_mut()
                .query_filtered::<Entity, With<Walker>>()
                .iter(game.0.world())
                .collect();
            walkers.into_iter().for_each(|walker| _ = game.0.world_mut().despawn(walker));
            let policy = game
                .0
                .insert_resource(GameRng(fastrand::Rng::with_seed(2)))
                .world_mut()
                .spawn(policy)
                .id();
            game.add_walkers(policy, 32, 1.0);
            game.train(policy, 2);
            game.policy(policy).checkpoint().unwrap()
        });
        assert!(a == b && a.actor() != saved.actor());
    }
    Ok(())
}

#[test]
fn a_file_that_does_not_fit_is_named_and_the_policy_goes_on_unharmed() -> Result {
    let (folder, good) = (
        tempfile::tempdir()?,
        fs::read(format!("{FIXTURES}/format_1/policy_discrete.safetensors"))?,
    );
    let network = PolicyCheckpoint::from_bytes(&good)?.actor().to_bytes();
    let mut plain =
        Policy::new(&gpu(), settings(ActionSpace::Discrete(3)).normalize_rewards(false))?;
    refused(plain.restore(&PolicyCheckpoint::from_bytes(&good)?), &["`normalize_rewards(true)`"]);
    refused(Weights::from_bytes(&good), &["a policy", "`PolicyCheckpoint`"]);
    // The watcher would load each file a second time, since it is written just before it is loaded.
    let (file_path, watch_for_changes_override) =
        (folder.path().to_str().unwrap().into(), Some(false));
    let mut game = Game::with(
        AgentPace::Lockstep,
        AssetPlugin { file_path, watch_for_changes_override, ..default() },
    );
    for (index, (bytes, words)) in [
        (Some(&good[..]), &["2-16-3", "3 choices", "2-16-4", "4 choices"][..]),
        (Some(&good[..good.len() - 1]), &["cut short"]),
        (Some(&network), &["not a saved policy"]),
        (None, &["not found"]),
    ]
    .into_iter()
    .enumerate()
    {
        let name = format!("{index}.safetensors");
        bytes.map(|bytes| fs::write(folder.path().join(&name), bytes)).transpose()?;
        let policy = game.add_policy(settings(ActionSpace::Discrete(4)));
        let (agent, before) = (game.add_agent(policy), game.policy(policy).checkpoint()?);
        let asset = PolicyAsset::new(game.0.world().resource::<AssetServer>().load(name.clone()));
        game.0.world_mut().entity_mut(policy).insert(asset);
        game.policy(policy).set_mode(PolicyMode::Acting);
        game.agent(agent).observe(&[0.0; 2]);
        update_until(&mut game.0, |world| world.get::<Agent>(agent).unwrap().action().is_some());
        (0..3).for_each(|_| game.0.update());
        let failures = events::<PolicyFailed>(game.0.world());
        assert!(failures.len() == index + 1 && failures[index].entity == policy, "{failures:?}");
        refused::<()>(Err(failures[index].error.clone()), &[words, &[name.as_str()]].concat());
        assert_eq!(game.policy(policy).checkpoint()?, before);
    }

    // Nor does it wait for an asset that has been taken away.
    let policy = game.add_team(settings(ActionSpace::Discrete(3)), 1.0);
    game.0
        .world_mut()
        .entity_mut(policy)
        .insert(PolicyAsset::new(default()))
        .remove::<PolicyAsset>();
    game.0.update();
    assert_eq!(game.policy(policy).stats().steps, 32);
    Ok(())
}
