//! Named tensors and metadata, to and from the bytes of a safetensors file.

use std::{collections::BTreeMap, fmt::Display, fs, path::Path, str::FromStr};

use half::{bf16, f16};
use safetensors::{Dtype, SafeTensorError, SafeTensors, tensor::TensorView};

use crate::{
    error::{Error, Result},
    learn::error::refuse,
};

const VERSION_KEY: &str = "bevy_kompute_format";
/// The format's version, which goes up when an older crate would misread a new file. Each version has
/// files in `tests/fixtures/`.
const VERSION: u32 = 1;
/// Far more than a checkpoint of the largest network takes.
pub(in crate::learn) const MAX_FILE_BYTES: u64 = 1 << 31;

/// The contents of a safetensors file. Its errors say "it", and [`in_file`] puts the path first.
#[derive(Debug)]
pub(in crate::learn) struct Archive {
    tensors: BTreeMap<String, RawTensor>,
    metadata: BTreeMap<String, String>,
}

#[derive(Debug)]
struct RawTensor {
    dtype: Dtype,
    shape: Vec<usize>,
    bytes: Vec<u8>,
}

/// Makes an error about a file's contents name the file.
pub(in crate::learn) fn in_file(path: &Path, problem: impl Display) -> Error {
    Error::File { path: path.display().to_string(), problem: problem.to_string() }
}

impl Archive {
    /// An empty archive, in the current format.
    pub fn new() -> Self {
        let mut archive = Self { tensors: BTreeMap::new(), metadata: BTreeMap::new() };
        archive.set(VERSION_KEY, VERSION);
        // Some Python libraries ask whose layout the tensors have.
        archive.set("format", "pt");
        archive
    }

    /// Adds a tensor, which has as many values as its shape says.
    pub fn insert(&mut self, name: impl Into<String>, shape: &[usize], values: Vec<f32>) {
        assert_eq!(shape.iter().product::<usize>(), values.len());
        let bytes = values.into_iter().flat_map(f32::to_le_bytes).collect();
        self.tensors
            .insert(name.into(), RawTensor { dtype: Dtype::F32, shape: shape.into(), bytes });
    }

    /// Sets an entry of the metadata.
    pub fn set(&mut self, key: impl Into<String>, value: impl Display) {
        self.metadata.insert(key.into(), value.to_string());
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let views = self.tensors.iter().map(|(name, RawTensor { dtype, shape, bytes })| {
            (name, TensorView::new(*dtype, shape.clone(), bytes).expect("its length was checked"))
        });
        safetensors::serialize(views, Some(self.metadata.clone().into_iter().collect()))
            .expect("the header is far below its limit")
    }

    /// Parses any safetensors file, unless a newer version of this crate wrote it in a newer format.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let explain = |error| Error::Data { problem: explain(bytes, &error) };
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(explain)?;
        let file = SafeTensors::deserialize(bytes).map_err(explain)?;
        let tensors = file.iter().map(|(name, view)| {
            let (dtype, shape, bytes) = (view.dtype(), view.shape().into(), view.data().into());
            (name.into(), RawTensor { dtype, shape, bytes })
        });
        let metadata = header.metadata().clone().into_iter().flatten().collect();
        let archive = Self { tensors: tensors.collect(), metadata };
        let version = if archive.is_ours() { archive.get(VERSION_KEY)? } else { VERSION };
        if version > VERSION {
            return refuse(format!(
                "its format is version {version}, and this bevy_kompute reads up to {VERSION}: \
                 update the crate"
            ));
        }
        Ok(archive)
    }

    /// Reads a file, and returns what `decode` makes of it. Any error names the file.
    pub fn read<T>(path: &Path, decode: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let about = fs::metadata(path).map_err(|error| in_file(path, error))?;
        if !about.is_file() {
            return Err(in_file(path, "it is not a file"));
        }
        if about.len() > MAX_FILE_BYTES {
            let problem = format!("it has {} bytes, and the most is {MAX_FILE_BYTES}", about.len());
            return Err(in_file(path, problem));
        }
        let bytes = fs::read(path).map_err(|error| in_file(path, error))?;
        Self::from_bytes(&bytes).and_then(|it| decode(&it)).map_err(|error| in_file(path, error))
    }

    /// Whether this crate wrote it.
    pub fn is_ours(&self) -> bool {
        self.has(VERSION_KEY)
    }

    /// Whether the metadata has `key`.
    pub fn has(&self, key: &str) -> bool {
        self.metadata.contains_key(key)
    }

    /// Parses an entry of the metadata.
    pub fn get<T: FromStr<Err: Display>>(&self, key: &str) -> Result<T> {
        let Some(text) = self.metadata.get(key) else {
            return refuse(format!("its metadata has no `{key}`"));
        };
        text.parse().or_else(|error| refuse(format!("its `{key}` is `{text}`: {error}")))
    }

    /// The tensors' names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.tensors.keys().map(String::as_str)
    }

    pub fn shape(&self, name: &str) -> Option<&[usize]> {
        self.tensors.get(name).map(|tensor| &tensor.shape[..])
    }

    /// The values of a tensor of any float type, which must have `shape` and be finite.
    pub fn values(&self, name: &str, shape: &[usize]) -> Result<Vec<f32>> {
        fn each<const N: usize>(bytes: &[u8], convert: impl Fn([u8; N]) -> f32) -> Vec<f32> {
            bytes.as_chunks().0.iter().copied().map(convert).collect()
        }
        let Some(RawTensor { dtype, shape: found, bytes }) = self.tensors.get(name) else {
            return refuse(format!("it has no tensor `{name}`"));
        };
        if found != shape {
            return refuse(format!("`{name}` has the shape {found:?}, and needs {shape:?}"));
        }
        let values = match dtype {
            Dtype::F32 => each(bytes, f32::from_le_bytes),
            Dtype::F16 => each(bytes, |bytes| f16::from_le_bytes(bytes).into()),
            Dtype::BF16 => each(bytes, |bytes| bf16::from_le_bytes(bytes).into()),
            Dtype::F64 => each(bytes, |bytes| f64::from_le_bytes(bytes) as f32),
            _ => return refuse(format!("`{name}` is {dtype}, and must be F32, F16, BF16 or F64")),
        };
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => refuse(format!(
                "element {at} of `{name}` is {} as an f32, and must be finite",
                values[at]
            )),
            None => Ok(values),
        }
    }
}

/// Explains why the bytes do not parse as a safetensors file, and says what they are if it can tell.
fn explain(bytes: &[u8], error: &SafeTensorError) -> String {
    let len = bytes.len();
    let Some((claimed, rest)) = bytes.split_first_chunk() else {
        return format!("it has only {len} bytes, so it is cut short or not a safetensors file");
    };
    let claimed = u64::from_le_bytes(*claimed);
    // A header is JSON, and comes after its length.
    if rest.first().is_some_and(|&first| first != b'{') {
        return match bytes {
            [b'P', b'K', 3, 4, ..] | [0x80, 2..=5, ..] => {
                "it is a pickle or a zip archive, as `torch.save` writes, and not a safetensors \
                 file: save it with `safetensors.torch.save_file(model.state_dict(), path)`"
            }
            _ if bytes.starts_with(b"version https://git-lfs") => {
                "it is a Git LFS pointer, and not a safetensors file: run `git lfs pull`"
            }
            [0x1f, 0x8b, ..] => "it is gzipped, and not a safetensors file: unpack it",
            _ => "it is not a safetensors file",
        }
        .into();
    }
    match error {
        _ if claimed > rest.len() as u64 => format!(
            "its header claims {claimed} bytes, but the file has {len}: it is cut short or damaged"
        ),
        SafeTensorError::MetadataIncompleteBuffer => {
            format!("its tensors do not end where its {len} bytes do: it is cut short or damaged")
        }
        _ => format!("its safetensors header is damaged: {error}"),
    }
}
