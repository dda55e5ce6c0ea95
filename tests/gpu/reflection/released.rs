//! Scenes and `.meta` files that a release saved name types by their paths, which must not change.

use std::{any::TypeId, collections::BTreeMap, fs, path::Path};

use bevy::{
    asset::HandleDeserializeProcessor,
    ecs::{entity::EntityHashMap, relationship::RelationshipHookMode},
    prelude::*,
    reflect::{
        TypeRegistration, TypeRegistry,
        serde::{ReflectDeserializerProcessor, TypedReflectDeserializer},
    },
};
use bevy_kompute::{JobBudget, learn::*};
use ron::value::RawValue;
use serde::{Deserialize, Deserializer, de::DeserializeSeed};
use syn::{Attribute, Ident, visit::Visit};

use super::contents;

const TYPE_PATHS: &str = include_str!("../../fixtures/format_1/type_paths.txt");
const SCENE: &str = include_str!("../../fixtures/format_1/scene.scn.ron");

#[test]
fn each_type_path_of_the_release_still_names_a_type() {
    let today = contents::type_paths(&contents::app());
    let gone: Vec<_> = TYPE_PATHS.lines().filter(|path| !today.contains(path)).collect();
    assert!(gone.is_empty(), "{gone:#?} are not among {today:#?}");
}

/// Each type in the source that derives a type path, and whether `#[type_path]` pins it.
#[derive(Default)]
struct Pins(Vec<(String, bool)>);

impl Pins {
    fn read(&mut self, path: &Path) {
        if path.is_dir() {
            fs::read_dir(path).unwrap().for_each(|entry| self.read(&entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            self.visit_file(&syn::parse_file(&fs::read_to_string(path).unwrap()).unwrap());
        }
    }

    fn add(&mut self, name: &Ident, attributes: &[Attribute]) {
        let lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
        let derives = lists.filter(|list| list.path.is_ident("derive"));
        let mut words = derives.flat_map(|list| list.tokens.clone()).map(|token| token.to_string());
        if words.any(|word| word == "Reflect" || word == "TypePath") {
            let is_pinned = attributes.iter().any(|it| it.path().is_ident("type_path"));
            self.0.push((name.to_string(), is_pinned));
        }
    }
}

impl Visit<'_> for Pins {
    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        self.add(&item.ident, &item.attrs);
    }

    fn visit_item_enum(&mut self, item: &syn::ItemEnum) {
        self.add(&item.ident, &item.attrs);
    }
}

#[test]
fn each_type_path_is_pinned_so_that_its_type_can_move() {
    let mut pins = Pins::default();
    pins.read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    assert!(pins.0.len() >= TYPE_PATHS.lines().count(), "it finds only {:?}", pins.0);
    pins.0.retain(|(_, is_pinned)| !is_pinned);
    assert!(pins.0.is_empty(), "these need `#[type_path = \"bevy_kompute::...\"]`: {:?}", pins.0);
}

/// The layout of a scene file. Bevy's own reader needs features that the tests do not build it with.
#[derive(Deserialize)]
struct Scene {
    resources: BTreeMap<String, Box<RawValue>>,
    entities: BTreeMap<u64, SavedEntity>,
}

#[derive(Deserialize)]
struct SavedEntity {
    components: BTreeMap<String, Box<RawValue>>,
}

/// Reads handles and entities as Bevy's scene reader does.
struct References(AssetServer);

impl ReflectDeserializerProcessor for References {
    fn try_deserialize<'de, D: Deserializer<'de>>(
        &mut self,
        registration: &TypeRegistration,
        registry: &TypeRegistry,
        deserializer: D,
    ) -> Result<Result<Box<dyn PartialReflect>, D>, D::Error> {
        if registration.type_id() == TypeId::of::<Entity>() {
            return Ok(Ok(Box::new(Entity::from_bits(u64::deserialize(deserializer)?))));
        }
        let mut handles = HandleDeserializeProcessor { load_from_path: &mut self.0 };
        handles.try_deserialize(registration, registry, deserializer)
    }
}

fn spawn_scene(world: &mut World, text: &str) -> Result {
    let scene: Scene = ron::from_str(text)?;
    let registry = world.resource::<AppTypeRegistry>().clone();
    let registry = registry.read();
    let mut references = References(world.resource::<AssetServer>().clone());
    let saved_ids = || scene.entities.keys().map(|&bits| Entity::from_bits(bits));
    // The entities are spawned in reverse, so that an id that is not mapped names the wrong one.
    let mut new_ids: EntityHashMap<_> =
        saved_ids().rev().map(|saved| (saved, world.spawn_empty().id())).collect();

    let entities = saved_ids().map(|saved| Some(new_ids[&saved])).zip(scene.entities.values());
    let components = entities.map(|(entity, saved)| (entity, &saved.components));
    for (entity, values) in components.chain([(None, &scene.resources)]).collect::<Vec<_>>() {
        for (path, value) in values {
            let registration =
                registry.get_with_type_path(path).ok_or(format!("{path} is not registered"))?;
            let value =
                TypedReflectDeserializer::with_processor(registration, &registry, &mut references)
                    .deserialize(&mut ron::Deserializer::from_str(value.get_ron())?)?;
            let component = registration.data::<ReflectComponent>().ok_or("it is no component")?;
            // A resource is a component of an entity of its own.
            let id = component.register_component(world);
            let entity = entity.or(world.resource_entities().get(id)).ok_or("no such resource")?;
            component.apply_or_insert_mapped(
                &mut world.entity_mut(entity),
                &*value,
                &registry,
                &mut new_ids,
                RelationshipHookMode::Skip,
            );
        }
    }
    Ok(())
}

#[test]
fn a_scene_that_the_release_saved_opens_with_its_values() -> Result {
    let mut app = contents::app();
    let world = app.world_mut();
    spawn_scene(world, SCENE)?;

    assert_eq!(*world.resource::<JobBudget>(), contents::budget());
    assert_eq!(*world.resource::<AgentPace>(), contents::PACE);
    let (model, values) = world.query::<(&ModelAsset, &contents::Values)>().single(world)?;
    assert_eq!(model.handle().path(), Some(&contents::MODEL_FILE.into()));
    assert_eq!(*values, contents::values());
    let policy = world.query::<&Agent>().single(world)?.policy();
    let policy = world.get::<PolicyAsset>(policy).ok_or("the agent has lost its policy")?;
    assert_eq!(policy.handle().path(), Some(&contents::POLICY_FILE.into()));
    Ok(())
}
