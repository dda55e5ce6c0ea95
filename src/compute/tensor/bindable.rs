//! Tensors, images and samplers without their types, as operations hold them.

use std::{any::TypeId, fmt};

use super::{image::ImageTensor, storage::View, typed::Tensor};
use crate::{
    backend::{ImageAbilities, ImageShape, Sampler},
    shader::{Element, Layout},
};

/// An element type, whose layout is worked out only when it is first checked.
#[derive(Clone, Copy)]
pub(crate) struct ElementType {
    pub id: TypeId,
    pub layout: fn() -> Layout,
}

impl ElementType {
    pub fn of<T: Element>() -> Self {
        Self { id: TypeId::of::<T>(), layout: T::layout }
    }
}

#[derive(Clone)]
pub(crate) struct ImageView {
    pub view: View,
    pub shape: ImageShape,
    pub abilities: ImageAbilities,
}

#[derive(Clone)]
pub(crate) enum Resource {
    /// With no element type, it fits any buffer.
    Buffer {
        view: View,
        element: Option<ElementType>,
    },
    Image {
        image: ImageView,
        sampler: Option<Sampler>,
    },
    Sampler(Sampler),
}

impl Resource {
    pub fn view(&self) -> Option<&View> {
        match self {
            Self::Buffer { view, .. } | Self::Image { image: ImageView { view, .. }, .. } => {
                Some(view)
            }
            Self::Sampler(_) => None,
        }
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.view().map_or("a sampler", |view| &view.storage.label))?;
        match self {
            Self::Image { sampler: Some(_), .. } => f.write_str(" with a sampler"),
            _ => Ok(()),
        }
    }
}

/// Something to bind, with its Rust type erased. See [`Bindable::bound`].
#[derive(Clone)]
pub struct Bound(pub(crate) Resource);

impl fmt::Debug for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bound({})", self.0)
    }
}

/// What a shader's binding can be given: a tensor, a view, an image or a sampler.
///
/// Implement it for a type that wraps one of those.
pub trait Bindable {
    /// Erases the Rust type, so that different ones fit in one list. Element types are still checked.
    fn bound(&self) -> Bound;
}

impl Bindable for Bound {
    fn bound(&self) -> Bound {
        self.clone()
    }
}

impl<T: Element> Bindable for Tensor<T> {
    fn bound(&self) -> Bound {
        Bound(Resource::Buffer { view: self.view.clone(), element: Some(ElementType::of::<T>()) })
    }
}

impl<T: Element> Bindable for ImageTensor<T> {
    fn bound(&self) -> Bound {
        Bound(Resource::Image { image: self.image.clone(), sampler: None })
    }
}

impl Bindable for Sampler {
    fn bound(&self) -> Bound {
        Bound(Resource::Sampler(*self))
    }
}

impl<B: Bindable + ?Sized> Bindable for &B {
    fn bound(&self) -> Bound {
        (**self).bound()
    }
}

/// What can be copied, filled, uploaded and downloaded: a [`Tensor`] or an [`ImageTensor`].
pub trait Elements: Bindable + sealed::Sealed {
    /// The type of one element.
    type Element: Element;
}

mod sealed {
    /// A tensor or an image.
    #[expect(missing_debug_implementations, reason = "no user can name it")]
    pub struct Data {
        pub(crate) view: super::View,
        pub(crate) image: Option<super::ImageShape>,
    }

    pub trait Sealed {
        fn data(&self) -> Data;
    }
}

pub(crate) use sealed::{Data, Sealed};

impl<T: Element> Sealed for Tensor<T> {
    fn data(&self) -> Data {
        Data { view: self.view.clone(), image: None }
    }
}

impl<T: Element> Elements for Tensor<T> {
    type Element = T;
}

impl<T: Element> Sealed for ImageTensor<T> {
    fn data(&self) -> Data {
        Data { view: self.image.view.clone(), image: Some(self.image.shape) }
    }
}

impl<T: Element> Elements for ImageTensor<T> {
    type Element = T;
}

impl<E: Elements> Sealed for &E {
    fn data(&self) -> Data {
        (**self).data()
    }
}

impl<E: Elements> Elements for &E {
    type Element = E::Element;
}
