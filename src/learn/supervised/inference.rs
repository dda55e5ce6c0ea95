//! Runs a model over entities.

use std::{fmt, marker::PhantomData};

use bevy::{
    ecs::{component::Mutable, lifecycle::HookContext, query::QueryFilter, world::DeferredWorld},
    prelude::*,
};

use super::{Model, ModelAsset, ModelFailed};
use crate::{
    compute::Tensor,
    ecs::{FrameSequence, gpu_keeping_up},
    error::{Error, Result},
    learn::{error::refuse, mlp::Architecture, system_sets::LearnSystems},
    shader::{Element, Scalar},
};

/// A batch is a multiple of this many rows, so that a small change in the number of entities needs no
/// new memory.
const ROW_MULTIPLE: usize = 64;

/// Makes the [`Model`] on its entity turn each `I` in the world into an `O` on the same entity, in
/// one batch a frame. It needs the [`InferencePlugin`] of the same types. With no such plugin, or no
/// model beside it, [`ModelFailed`] says so.
///
/// Both components are made of `f32` alone: as many as the network has inputs, and outputs. An `O` is
/// inserted or overwritten on the first frame after the GPU finishes. Frames are skipped while the
/// GPU is behind, and while the kernels compile. To give groups of entities a model each, tell them
/// apart with the filter `F`.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{learn::*, prelude::*};
/// #[derive(Component, Clone, Copy, Element)]
/// #[repr(C)]
/// struct Senses {
///     to_food: Vec2,
///     hunger: f32,
/// }
///
/// #[derive(Component, Clone, Copy, Element)]
/// #[repr(C)]
/// struct Steering(Vec2);
///
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     let brain = ModelAsset::new(assets.load("brain.safetensors"));
///     commands.spawn((brain, Inference::<Senses, Steering>::default()));
/// }
///
/// App::new().add_plugins(InferencePlugin::<Senses, Steering>::default()).add_systems(Startup, setup);
/// ```
#[derive(Component)]
#[component(on_add = check_plugin::<Self>)]
pub struct Inference<I, O, F = ()> {
    is_same_frame: bool,
    /// The inputs and the outputs. They never shrink, so a download that is in flight stays valid.
    tensors: Option<[Tensor<f32>; 2]>,
    /// The last failure, which is not reported again.
    failure: Option<String>,
    types: PhantomData<fn(I, O, F)>,
}

/// Adds the system that runs each [`Inference`] of these types, in [`LearnSystems::Infer`].
pub struct InferencePlugin<I, O, F = ()>(PhantomData<fn(I, O, F)>);

impl<I, O, F> Inference<I, O, F> {
    /// Makes each frame wait for its outputs, as [`FrameSequence::same_frame`] does.
    #[must_use]
    pub fn same_frame(self) -> Self {
        Self { is_same_frame: true, ..self }
    }
}

impl<I, O, F> Plugin for InferencePlugin<I, O, F>
where
    I: Component + Element,
    O: Component<Mutability = Mutable> + Element,
    F: QueryFilter + 'static,
{
    fn build(&self, app: &mut App) {
        let systems = (check_model::<Inference<I, O, F>>, infer::<I, O, F>.run_if(gpu_keeping_up));
        app.insert_resource(PluginAdded::<Inference<I, O, F>>(PhantomData))
            .add_systems(PostUpdate, systems.in_set(LearnSystems::Infer));
    }
}

/// Marks that the plugin for the inference `T` has been added.
#[derive(Resource)]
struct PluginAdded<T: 'static>(PhantomData<fn(T)>);

fn check_plugin<T: 'static>(mut world: DeferredWorld, HookContext { entity, .. }: HookContext) {
    if !world.contains_resource::<PluginAdded<T>>() {
        let problem = format!(
            "nothing runs {}: add an `InferencePlugin` with the same types, the filter included",
            ShortName::of::<T>()
        );
        ModelFailed::raise(&mut world.commands(), entity, Error::Data { problem });
    }
}

fn check_model<T: Component>(
    mut commands: Commands,
    without_model: Query<Entity, (Added<T>, Without<Model>, Without<ModelAsset>)>,
) {
    for entity in &without_model {
        let problem = format!(
            "{} has no `Model` beside it: it belongs on the model's entity, and not on those that \
             have the inputs",
            ShortName::of::<T>()
        );
        ModelFailed::raise(&mut commands, entity, Error::Data { problem });
    }
}

fn infer<I, O, F>(
    mut commands: Commands,
    mut sequence: FrameSequence,
    mut models: Query<(Entity, &Model, &mut Inference<I, O, F>)>,
    input_query: Query<(Entity, &I), F>,
    mut rows: Local<Vec<I>>,
) where
    I: Component + Element,
    O: Component<Mutability = Mutable> + Element,
    F: QueryFilter + 'static,
{
    let count = models.iter().len();
    for (entity, model, mut inference) in &mut models {
        let inference = inference.bypass_change_detection();
        let outcome = check::<I, O>(model.network().architecture(), count).and_then(|()| {
            if !model.is_ready() || input_query.is_empty() {
                return Ok(());
            }
            rows.clear();
            let gather = |(entity, &input): (Entity, &I)| {
                rows.push(input);
                entity
            };
            let entities = input_query.iter().map(gather).collect();
            let padded = rows.len().next_multiple_of(ROW_MULTIPLE);
            rows.resize(padded, I::zeroed());
            inference.record(&mut sequence, model, entities, &rows)
        });
        let failure = outcome.as_ref().err().map(ToString::to_string);
        if std::mem::replace(&mut inference.failure, failure) != inference.failure
            && let Err(error) = outcome
        {
            ModelFailed::raise(&mut commands, entity, error);
        }
    }
}

fn check<I: Element, O: Element>(shape: &Architecture, models: usize) -> Result<()> {
    let (input, output) = (I::layout(), O::layout());
    if models > 1 {
        return refuse(format!(
            "{models} models turn {input} into {output} for the same entities: give each `Inference` \
             a filter of its own"
        ));
    }
    for (layout, side, width) in
        [(input, "inputs", shape.inputs()), (output, "outputs", shape.outputs())]
    {
        match layout.scalars() {
            Some((Scalar::F32, count)) if count == width => {}
            Some((Scalar::F32, count)) => {
                return refuse(format!(
                    "the network {shape} has {width} {side}, but {layout} has {count} numbers"
                ));
            }
            _ => return refuse(format!("{layout} must be made of `f32` alone to be the {side}")),
        }
    }
    Ok(())
}

impl<I: Component + Element, O: Component<Mutability = Mutable> + Element, F> Inference<I, O, F> {
    fn record(
        &mut self,
        sequence: &mut FrameSequence,
        model: &Model,
        entities: Vec<Entity>,
        rows: &[I],
    ) -> Result<()> {
        let empty = |label| sequence.manager().builder().label(label).zeros(0);
        let [inputs, outputs] = match &self.tensors {
            Some(tensors) => tensors,
            None => {
                &*self.tensors.insert([empty("inference inputs")?, empty("inference outputs")?])
            }
        };
        let batch = |tensor: &Tensor<f32>, row_bytes: usize| {
            let len = rows.len() * row_bytes / size_of::<f32>();
            tensor.resize(len.max(tensor.len()))?;
            tensor.view(..len)
        };
        let (inputs, outputs) = (batch(inputs, size_of::<I>())?, batch(outputs, size_of::<O>())?);
        inputs.cast()?.write(rows)?;
        let results = outputs.cast::<O>()?;
        sequence.record(model.network().forward(&inputs, &outputs))?.download(&outputs)?.then(
            move |world: &mut World| {
                // The tensor has a host copy, and never shrinks.
                let Ok(results) = results.read() else { return };
                entities
                    .iter()
                    .zip(results.iter())
                    .for_each(|(&to, &row)| deliver::<I, O>(world, to, row));
            },
        );
        if self.is_same_frame {
            sequence.same_frame();
        }
        Ok(())
    }
}

/// An entity that has gone, or has lost its input meanwhile, gets nothing.
fn deliver<I: Component, O: Component<Mutability = Mutable>>(
    world: &mut World,
    to: Entity,
    row: O,
) {
    let Ok(mut entity) = world.get_entity_mut(to) else { return };
    if entity.contains::<I>() {
        match entity.get_mut::<O>() {
            Some(mut output) => *output = row,
            None => _ = entity.insert(row),
        }
    }
}

impl<I, O, F> Default for Inference<I, O, F> {
    fn default() -> Self {
        Self { is_same_frame: false, tensors: None, failure: None, types: PhantomData }
    }
}

impl<I, O, F> Default for InferencePlugin<I, O, F> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<I, O, F> fmt::Debug for Inference<I, O, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ShortName::of::<Self>().fmt(f)
    }
}

impl<I, O, F> fmt::Debug for InferencePlugin<I, O, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ShortName::of::<Self>().fmt(f)
    }
}
