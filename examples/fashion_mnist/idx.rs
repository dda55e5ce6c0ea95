//! Reads MNIST's IDX files: a magic number, the length of each axis, and then the bytes.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
};

use flate2::bufread::MultiGzDecoder;

/// Twenty times Fashion-MNIST's training set.
const MAX_BYTES: usize = 1 << 30;

pub struct Pictures {
    /// The height and the width of each.
    pub size: [usize; 2],
    pub pixels: Vec<u8>,
    pub labels: Vec<u32>,
}

impl Pictures {
    /// Reads the two files whose names start with `set`.
    pub fn read(folder: &Path, set: &str, classes: usize) -> Result<Self, String> {
        let (of_pictures, of_labels) =
            (find(folder, set, "images", 3)?, find(folder, set, "labels", 1)?);
        let ([count, height, width], pixels) = read(&of_pictures)?;
        let ([labelled], labels) = read(&of_labels)?;
        let (of_pictures, of_labels) = (of_pictures.display(), of_labels.display());
        if count != labelled {
            return Err(format!(
                "{of_pictures} has {count} pictures, but {of_labels} has {labelled}"
            ));
        }
        if let Some(at) = labels.iter().position(|&label| usize::from(label) >= classes) {
            let (label, last) = (labels[at], classes - 1);
            return Err(format!(
                "{of_labels}: label {at} is {label}, and must be from 0 to {last}"
            ));
        }
        Ok(Self {
            size: [height, width],
            pixels,
            labels: labels.into_iter().map(u32::from).collect(),
        })
    }
}

/// Some programs that unpack the files put a dot in place of the name's second dash.
fn find(folder: &Path, set: &str, kind: &str, axes: u8) -> Result<PathBuf, String> {
    let names = [("-", ""), ("-", ".gz"), (".", ""), (".", ".gz")]
        .map(|(joint, ending)| format!("{set}-{kind}{joint}idx{axes}-ubyte{ending}"));
    names.iter().map(|name| folder.join(name)).find(|path| path.is_file()).ok_or_else(|| {
        format!(
            "{} has no {}, gzipped or not: give the folder of Fashion-MNIST with --data, or install \
             Debian's dataset-fashion-mnist",
            folder.display(),
            names[0]
        )
    })
}

fn read<const AXES: usize>(path: &Path) -> Result<([usize; AXES], Vec<u8>), String> {
    unpacked(path).and_then(parse).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => format!("{}: it is cut short", path.display()),
        _ => format!("{}: {error}", path.display()),
    })
}

/// It goes by the contents, since a browser may unpack a file and keep its name.
fn unpacked(path: &Path) -> io::Result<Box<dyn Read>> {
    let mut file = BufReader::new(File::open(path)?);
    let is_gzipped = file.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    Ok(if is_gzipped { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) })
}

fn parse<const AXES: usize>(mut file: impl Read) -> io::Result<([usize; AXES], Vec<u8>)> {
    let refuse = |problem: String| Err(io::Error::other(problem));
    let (mut magic, mut lengths) = ([0; 4], [[0; 4]; AXES]);
    file.read_exact(&mut magic)?;
    if magic != [0, 0, 8, AXES as u8] {
        return refuse(format!("it is not an IDX file of bytes with {AXES} axes"));
    }
    file.read_exact(lengths.as_flattened_mut())?;
    let shape = lengths.map(|length| u32::from_be_bytes(length) as usize);
    let len = shape.into_iter().fold(1, usize::saturating_mul);
    if !(1..=MAX_BYTES).contains(&len) {
        return refuse(format!("its shape is {shape:?}, and must hold 1 to {MAX_BYTES} bytes"));
    }
    let mut bytes = Vec::new();
    file.take(len as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() != len {
        let found = if bytes.len() > len { "more".into() } else { bytes.len().to_string() };
        return refuse(format!("its shape {shape:?} needs {len} bytes, and it has {found}"));
    }
    Ok((shape, bytes))
}
