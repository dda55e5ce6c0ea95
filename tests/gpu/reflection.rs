//! What inspectors and scenes see.

mod contents;
mod released;

use std::time::Duration;

use bevy::{
    prelude::*,
    reflect::{FromReflect, GetPath},
};
use bevy_kompute::{
    learn::{Agent, AgentPace, ModelAsset, PolicyAsset},
    prelude::*,
};

use crate::support::*;

#[test]
fn an_inspector_finds_and_edits_the_settings() {
    let mut app = minimal_app(KomputePlugin::default());
    let registry = app.world().resource::<AppTypeRegistry>().clone();
    let registry = registry.read();
    let components = [Agent::type_path(), ModelAsset::type_path(), PolicyAsset::type_path()];
    for path in components.into_iter().chain([JobBudget::type_path(), AgentPace::type_path()]) {
        assert!(
            registry.get_with_type_path(path).unwrap().contains::<ReflectComponent>(),
            "{path}"
        );
    }
    let mut budget = app.world_mut().resource_mut::<JobBudget>();
    *budget.path_mut::<Duration>("per_frame").unwrap() = Duration::from_millis(9);
    assert_eq!(*budget, JobBudget::new(Duration::from_millis(9)));
}

#[test]
fn a_reflected_copy_shares_its_tensors() -> Result {
    #[derive(Reflect)]
    struct Crop {
        heights: Tensor<u32>,
        grow: Algorithm,
    }
    let gpu = gpu();
    let crop = Crop { heights: gpu.tensor(&[1])?, grow: step(&gpu) };
    let copy = Crop::from_reflect(&*crop.to_dynamic()).unwrap();
    gpu.sequence().dispatch(copy.grow.arg(&copy.heights).push(2_u32))?.eval()?;
    assert_eq!(fetch(&gpu, &crop.heights), [stepped(1, 2)]);
    Ok(())
}
