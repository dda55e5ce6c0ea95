//! Finding and decoding shaders, imports and includes.

use std::{collections::HashMap, fs, path::Path, sync::Arc};

use parking_lot::Mutex;

use super::*;
use crate::shader::{Files, declared_import_path};

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> Source {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    Source::file(path)
}

#[derive(Default)]
struct Assets {
    files: HashMap<&'static str, &'static str>,
    asked: Mutex<Vec<String>>,
}

impl Files for Assets {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        self.asked.lock().push(path.into());
        self.files.get(path).map(|text| text.as_bytes().into()).ok_or("no such asset".into())
    }

    fn module(&self, import_path: &str) -> Option<(String, Vec<u8>)> {
        let declares =
            |text: &str| declared_import_path(text.as_bytes()).is_some_and(|p| p == import_path);
        let (name, text) = self.files.iter().find(|(_, text)| declares(text))?;
        Some((name.to_string(), text.as_bytes().into()))
    }
}

fn assets<const N: usize>(files: [(&'static str, &'static str); N]) -> Arc<Assets> {
    Arc::new(Assets { files: files.into(), ..Default::default() })
}

#[test]
fn every_encoding_gives_the_same_module() {
    let folder = tempfile::tempdir().unwrap();
    let mut shaders = vec![("WGSL", "// café ’\n@compute @workgroup_size(7)\nfn main() {} // end")];
    if cfg!(feature = "glsl") {
        shaders.push(("Comp.Glsl", "#version 450\n// café ’\n#define N \\\n 7\nlayout(local_size_x = N) in; void main() {}"));
        shaders.push(("hlsl", "/* café ’ */\n[numthreads(7, 1, 1)]\nvoid main() {}"));
    }
    for (extension, text) in shaders {
        let name = format!("mes données/ça va.{extension}");
        let clean = built(write(folder.path(), &name, text));
        assert_eq!(clean.interface.workgroup_size, [7, 1, 1]);
        let (crlf, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let windows = crlf.chars().map(|letter| if letter == '’' { 0x92 } else { letter as u8 });
        let saved: [Vec<u8>; 8] = [
            marked.clone().into(),
            crlf.clone().into(),
            text.replace('\n', "\r").into(),
            windows.collect(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&crlf, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(compile(&write(folder.path(), &name, bytes)).unwrap().words, clean.words);
        }
        let swapped: Vec<_> = clean.words.iter().flat_map(|word| word.to_be_bytes()).collect();
        assert_eq!(built(write(folder.path(), "big.comp.SPV", swapped)).words, clean.words);
    }
}

#[test]
fn unreadable_files_are_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_says(
        refusal(Source::file(folder.path().join("gone.wgsl"))),
        &["gone.wgsl", "cannot read"],
    );
    assert_says(refusal(Source::file(folder.path())), &["not a file"]);
    assert_says(refusal(write(folder.path(), "a.txt", "")), &["a.txt", ".wgsl"]);
    let spirv = Source::wgsl(format!("{MAIN} {{}}")).to_spirv().unwrap();
    assert_says(refusal(write(folder.path(), "a.wgsl", spirv)), &["a.wgsl", "not text"]);
}

#[test]
fn imports_on_disk_are_found_beside_and_above() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name, text| write(folder.path(), name, text);
    drop(file(
        "assets/shaders/x.wgsl",
        "#define_import_path game::x\nconst X = 2; var<private> once: u32;",
    ));
    drop(file("assets/shaders/lib/y.wgsl", "#import \"shaders/x.wgsl\"::X\nconst Y = X + 1;"));
    let main = "#import game::x::X\n#import \"lib/y.wgsl\" as y\n@compute @workgroup_size(X, y::Y) fn main() {}";
    assert_eq!(interface(file("assets/shaders/main.wgsl", main)).workgroup_size, [2, 3, 1]);
    assert_says(
        refusal(file("bad.wgsl", "#import \"gone.wgsl\"")),
        &["bad.wgsl:1:9:", "gone.wgsl was not found"],
    );
}

#[test]
fn an_assets_imports_start_at_its_root_and_keep_the_settings() {
    let files = assets([
        (
            "shaders/main.wgsl",
            "#import \"lib/x.wgsl\"::X\n@compute @workgroup_size(X, game::Y, #Z) fn main() {}",
        ),
        ("lib/x.wgsl", "const X = 2;"),
        ("y.wgsl", "#define_import_path game\nconst Y = 3;"),
    ]);
    let module = built(Source::wgsl("").define("Z", 4).with_origin_in("shaders/main.wgsl", files));
    assert_eq!((&*module.label, module.interface.workgroup_size), ("shaders/main.wgsl", [2, 3, 4]));
}

#[test]
fn paths_that_leave_the_asset_source_are_never_read() {
    for text in [
        "#import \"../x.wgsl\"",
        "#import \"/x.wgsl\"",
        "#import \"other://../x.wgsl\"",
        "#import \"C:/x.wgsl\"",
        "#import \"a/../../x.wgsl\"",
    ] {
        let files = assets([("main.wgsl", text)]);
        assert_says(
            refusal(Source::in_files("main.wgsl", files.clone())),
            &["outside the asset source"],
        );
        assert_eq!(*files.asked.lock(), ["main.wgsl"]);
    }
}

#[cfg(feature = "glsl")]
#[test]
fn includes_are_relative_to_the_including_file() {
    let tree = [
        ("a/main.comp", "#include \"lib\\x.h\"\nlayout(local_size_x = Y) in; void main() {}"),
        ("a/lib/x.h", "#include \"../../y.h\""),
        ("y.h", "#define Y 5"),
        ("a/out.comp", "#include \"../../y.h\""),
    ];
    let files = assets(tree);
    assert_eq!(interface(Source::in_files("a/main.comp", files.clone())).workgroup_size[0], 5);
    assert_says(
        refusal(Source::in_files("a/out.comp", files.clone())),
        &["a/out.comp:1:10:", "outside"],
    );
    assert_eq!(*files.asked.lock(), tree.map(|(name, _)| name));

    let folder = tempfile::tempdir().unwrap();
    let [main, ..] = tree.map(|(name, text)| write(folder.path(), name, text));
    assert_eq!(interface(main).workgroup_size[0], 5);
}
