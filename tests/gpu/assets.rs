//! Shaders through the asset server, with real files and the real watcher.

use std::{
    fs,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use bevy::prelude::*;
use bevy_kompute::{AlgorithmFailed, ComputeShader, prelude::*};
use tempfile::TempDir;

use crate::{algorithms::*, support::*};

#[derive(Resource, Default)]
struct Failures(Vec<String>);

struct Game {
    app: App,
    folder: TempDir,
}

impl Game {
    fn new(files: &[(&str, &[u8])]) -> Self {
        Self::with(files, |app, assets| _ = app.add_plugins((MinimalPlugins, assets)))
    }

    fn with(files: &[(&str, &[u8])], add_engine: impl FnOnce(&mut App, AssetPlugin)) -> Self {
        let folder = TempDir::new().unwrap();
        let root = folder.path().canonicalize().unwrap().join("assets");
        fs::create_dir(&root).unwrap();
        files.iter().for_each(|(name, bytes)| save(&root.join(name), bytes));
        let mut app = App::new();
        let file_path = root.to_str().unwrap().into();
        add_engine(
            &mut app,
            AssetPlugin { file_path, watch_for_changes_override: Some(true), ..default() },
        );
        app.add_plugins(KomputePlugin::default()).init_resource::<Failures>();
        app.add_observer(|failed: On<AlgorithmFailed>, mut all: ResMut<Failures>| {
            all.0.push(failed.error.to_string())
        });
        Self { app: start(app), folder }
    }

    fn save(&self, name: &str, text: &str) {
        save(&self.folder.path().join("assets").join(name), text.as_bytes());
    }

    fn load<A: Asset>(&self, path: &str) -> Handle<A> {
        self.app.world().resource::<AssetServer>().load(path.to_owned())
    }

    fn spawn(&mut self, path: &str) -> Entity {
        let asset = AlgorithmAsset::new(self.load(path));
        self.app.world_mut().spawn(asset).id()
    }

    fn algorithm(&mut self, entity: Entity) -> Algorithm {
        update_until(&mut self.app, |world| {
            assert_eq!(world.resource::<Failures>().0, [""; 0]);
            world.entity(entity).contains::<Algorithm>()
        });
        self.app.world().get::<Algorithm>(entity).unwrap().clone()
    }

    #[track_caller]
    fn fails_with(&mut self, words: &[&str]) {
        update_until(&mut self.app, |world| !world.resource::<Failures>().0.is_empty());
        let message = self.app.world_mut().resource_mut::<Failures>().0.remove(0);
        assert!(words.iter().all(|word| message.contains(word)), "{words:?}: {message}");
    }

    /// Runs frames until the algorithm writes `value`.
    fn writes(&mut self, algorithm: &Algorithm, value: u32) -> Result {
        let gpu = manager(&self.app);
        let (out, mut sequence) = (gpu.zeros::<u32>(1)?, gpu.sequence());
        sequence.dispatch(algorithm.bind("result", &out))?.download(&out)?;
        update_until(&mut self.app, |_| sequence.eval().is_ok() && out.read().unwrap()[0] == value);
        Ok(())
    }
}

fn save(path: &Path, bytes: &[u8]) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

fn wgsl(imports: &str, value: &str) -> String {
    format!(
        "{imports}\n@group(0) @binding(0) var<storage, read_write> result: array<u32>;\n\
         @compute @workgroup_size(1) fn main() {{ result[0] = {value}; }}\n"
    )
}

/// The shaders in each language, as people save them.
pub fn saved_files() -> Vec<(&'static str, Vec<u8>)> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let spirv = Source::glsl(SAXPY_GLSL).to_spirv().unwrap();
    vec![
        ("plain.wgsl", SAXPY_WGSL.into()),
        ("plain.comp", SAXPY_GLSL.into()),
        ("plain.hlsl", SAXPY_HLSL.into()),
        ("bom crlf.comp.glsl", format!("\u{feff}{}", SAXPY_GLSL.replace('\n', "\r\n")).into()),
        (
            "größe/UTF16.WGSL",
            utf16(&format!("\u{feff}{}", SAXPY_WGSL.trim_end()), u16::to_le_bytes),
        ),
        ("big endian.HLSL", utf16(&format!("\u{feff}{SAXPY_HLSL}"), u16::to_be_bytes)),
        ("1252.comp", [SAXPY_GLSL.as_bytes(), b"// gr\xf6\xdfe \x97 caf\xe9"].concat()),
        ("swapped.SPV", spirv.chunks(4).flat_map(|word| word.iter().rev().copied()).collect()),
        ("plain.comp.spv", spirv),
    ]
}

#[test]
fn files_as_people_save_them_load_as_assets_and_as_files() -> Result {
    let files = saved_files();
    let mut game =
        Game::new(&files.iter().map(|(name, bytes)| (*name, &bytes[..])).collect::<Vec<_>>());
    let gpu = manager(&game.app);
    for (name, _) in files {
        let asset = AlgorithmAsset::new(game.load(name)).with(|source| source.constant(0, 100));
        let entity = game.app.world_mut().spawn(asset).id();
        check_saxpy(&gpu, &game.algorithm(entity))?;
        let file = Source::file(game.folder.path().join("assets").join(name));
        check_saxpy(&gpu, &gpu.algorithm(file.constant(0, 100))?)?;
    }
    Ok(())
}

#[test]
fn edits_to_a_shader_and_its_import_swap_the_pipeline_and_broken_ones_do_not() -> Result {
    let import = "#import \"lib/seed.wgsl\"::seed";
    let seed = |value| format!("fn seed() -> u32 {{\n    return {value};\n}}");
    let mut game = Game::new(&[
        ("a.wgsl", wgsl(import, "seed()").as_bytes()),
        ("lib/seed.wgsl", seed("1u").as_bytes()),
    ]);
    let entity = game.spawn("a.wgsl");
    let algorithm = game.algorithm(entity);
    game.writes(&algorithm, 1)?;
    game.save("a.wgsl", &wgsl(import, "seed() + 10u"));
    game.writes(&algorithm, 11)?;
    game.save("lib/seed.wgsl", &seed("2u"));
    game.writes(&algorithm, 12)?;

    game.save("lib/seed.wgsl", &seed("oops"));
    game.fails_with(&["lib/seed.wgsl:2:12", "oops"]);
    game.writes(&algorithm, 12)?;
    game.save("lib/seed.wgsl", &seed("3u"));
    game.writes(&algorithm, 13)?;

    // This compiles, but the game's dispatch no longer fits it.
    game.save("a.wgsl", &wgsl("", "99u").replace("result", "renamed"));
    update_until(&mut game.app, |_| algorithm.bindings()[0].name() == "renamed");
    game.writes(&algorithm, 13)?;
    game.save("a.wgsl", &wgsl("", "14u"));
    game.writes(&algorithm, 14)
}

#[test]
fn a_missing_include_is_reported_and_picked_up_when_it_appears() -> Result {
    let main = "#version 450\n#include \"../parts/value.glsl\"
                layout(binding = 0) buffer R { uint result[]; };
                void main() { result[0] = VALUE; }";
    let mut game =
        Game::new(&[("shaders/a.comp", main.as_bytes()), ("parts/other.glsl", b"#define VALUE 6")]);
    let entity = game.spawn("shaders/a.comp");
    game.fails_with(&["shaders/a.comp:2", "value.glsl"]);
    game.save("parts/value.glsl", "#include \"other.glsl\"");
    let algorithm = game.algorithm(entity);
    game.writes(&algorithm, 6)
}

#[test]
fn missing_files_cycles_and_includes_that_leave_the_source_are_refused() {
    let include = |path: &str| format!("#version 450\n#include \"{path}\"\nvoid main() {{}}");
    let mut game = Game::new(&[
        ("cycle.wgsl", wgsl("#import \"b.wgsl\"::b", "b()").as_bytes()),
        ("b.wgsl", b"#import \"c.wgsl\"::c\nfn b() -> u32 { return c(); }"),
        ("c.wgsl", b"#import \"b.wgsl\"::b\nfn c() -> u32 { return b(); }"),
        ("cycle.comp", include("loop.glsl").as_bytes()),
        ("loop.glsl", b"#include \"loop.glsl\""),
        ("out.comp", include("../outside.glsl").as_bytes()),
        ("../outside.glsl", b""),
        ("unnamed.wgsl", wgsl("#import no::such::value", "value()").as_bytes()),
    ]);
    for (path, words) in [
        ("absent.wgsl", ["absent.wgsl", "not found"]),
        ("cycle.wgsl", ["b.wgsl", "cycle"]),
        ("cycle.comp", ["loop.glsl", "cycle"]),
        ("out.comp", ["outside.glsl", "asset source"]),
        ("unnamed.wgsl", ["unnamed.wgsl", "no::such"]),
    ] {
        let entity = game.spawn(path);
        game.fails_with(&words);
        assert!(!game.app.world().entity(entity).contains::<Algorithm>());
    }
}

#[test]
fn entities_share_a_compile_and_follow_a_change_of_asset() -> Result {
    let mut game =
        Game::new(&[("a.wgsl", wgsl("", "1u").as_bytes()), ("b.wgsl", wgsl("", "2u").as_bytes())]);
    let (first, second) = (game.spawn("a.wgsl"), game.spawn("a.wgsl"));
    game.algorithm(first).reload(Source::wgsl(wgsl("", "5u")))?;
    let shared = game.algorithm(second);
    game.writes(&shared, 5)?;
    let other = AlgorithmAsset::new(game.load("b.wgsl"));
    game.app.world_mut().entity_mut(second).insert(other);
    game.app.update();
    let changed = game.algorithm(second);
    game.writes(&changed, 2)?;
    game.writes(&shared, 5)
}

#[test]
fn named_modules_come_from_our_assets_and_bevys_whose_loader_goes_on_working() -> Result {
    let imports = "#import game::base\n#import bevy_render::maths::PI";
    let module =
        |value| format!("#define_import_path game\nfn base() -> u32 {{ return {value}u; }}");
    let (main, first) = (wgsl(imports, "base() + u32(PI * 100.0)"), module(1000));
    let files: [(_, &[u8]); 2] = [("a.wgsl", main.as_bytes()), ("game.wgsl", first.as_bytes())];
    let mut game =
        Game::with(&files, |app, assets| _ = app.add_plugins(engine_plugins(false).set(assets)));
    let (for_bevy, library) =
        (game.load::<Shader>("a.wgsl"), game.load::<ComputeShader>("game.wgsl"));
    update_until(&mut game.app, |world| {
        let server = world.resource::<AssetServer>();
        server.is_loaded(&for_bevy) && server.is_loaded(&library)
    });
    let entity = game.spawn("a.wgsl");
    let algorithm = game.algorithm(entity);
    game.writes(&algorithm, 1314)?;
    game.save("game.wgsl", &module(2000));
    game.writes(&algorithm, 2314)
}

#[test]
fn an_import_may_name_another_asset_source() -> Result {
    let (main, glsl) = (
        wgsl("#import \"embedded://game/lib.wgsl\"::seven", "seven()"),
        "#include \"embedded://game/lib.h\"
         layout(binding = 0) buffer Io { uint result[]; }; void main() { result[0] = EIGHT; }",
    );
    let absent = wgsl("#import \"nowhere://lib.wgsl\"::seven", "seven()");
    let files = [("a.wgsl", &main[..]), ("b.comp", glsl), ("c.wgsl", &absent)];
    let mut game = Game::new(&files.map(|(name, text)| (name, text.as_bytes())));
    let embedded = game.app.world().resource::<bevy::asset::io::embedded::EmbeddedAssetRegistry>();
    for (path, text) in [
        ("game/lib.wgsl", "fn seven() -> u32 { return 7u; }"),
        ("game/lib.h", "#include \"../beside.h\""),
        ("beside.h", "#define EIGHT 8"),
    ] {
        embedded.insert_asset(path.into(), Path::new(path), text.as_bytes());
    }
    for (path, value) in [("a.wgsl", 7), ("b.comp", 8)] {
        let entity = game.spawn(path);
        let algorithm = game.algorithm(entity);
        game.writes(&algorithm, value)?;
    }
    game.spawn("c.wgsl");
    game.fails_with(&["c.wgsl", "nowhere"]);
    Ok(())
}

#[test]
fn an_app_outlasts_the_compile_of_its_shader() {
    struct SetsOnDrop(Arc<AtomicBool>);
    impl Drop for SetsOnDrop {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let lines = "io[0] = sin(io[1]) * cos(io[2]); io[1] += io[0];".repeat(300);
    let text =
        format!("layout(binding = 0) buffer Io {{ float io[]; }}; void main() {{ {lines} }}");
    let mut game = Game::new(&[("long.comp", text.as_bytes())]);
    let [has_started, has_ended] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let (start, end) = (has_started.clone(), SetsOnDrop(has_ended.clone()));
    let asset = AlgorithmAsset::new(game.load("long.comp")).with(move |source| {
        let _held = &end;
        start.store(true, SeqCst);
        source
    });
    game.app.world_mut().spawn(asset);
    update_until(&mut game.app, |_| has_started.load(SeqCst));
    drop(game);
    assert!(has_ended.load(SeqCst));
}

#[test]
fn a_process_may_exit_while_a_shader_compiles() {
    // Where in a compile the exit falls is a matter of chance.
    if (0..6).all(|_| rerun_with(&[SPOIL_FREED_MEMORY]).is_some()) {
        return;
    }
    let (gpu, (started, has_started)) = (gpu(), std::sync::mpsc::channel());
    std::thread::spawn(move || {
        // glslang builds its tables anew for each version.
        for version in [450, 460, 440, 430].into_iter().cycle() {
            let compiled =
                gpu.algorithm(Source::glsl(format!("#version {version}\nvoid main() {{}}")));
            _ = started.send(compiled.is_ok());
            // Only a compile is waited for, and a drop calls the driver too.
            std::mem::forget(compiled);
        }
    });
    assert_eq!(has_started.recv(), Ok(true));
}
