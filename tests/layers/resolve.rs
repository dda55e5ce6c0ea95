//! Follows each path that a module writes, through re-exports, to the file that defines its item.

use std::{collections::BTreeSet, fmt, path::Path};

use crate::parse::{self, Modules, Segments, joined};

pub struct Crate {
    /// The modules that are files of their own, the root aside.
    pub files: BTreeSet<Segments>,
    pub imports: Vec<Import>,
}

/// A path that leads to an item or a module of the crate.
pub struct Import {
    /// The module of the file that writes it.
    pub from: Segments,
    /// The modules of the file that defines the item, and of each file that re-exports it on the way.
    pub to: BTreeSet<Segments>,
    /// Whether the path, as it is written, takes a name that `lib.rs` defines or re-exports.
    pub is_through_root: bool,
    description: String,
}

impl fmt::Display for Import {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.description)
    }
}

impl Crate {
    pub fn read(root: &Path) -> Self {
        let modules = parse::read(root);
        let mut imports = Vec::new();
        for (scope, module) in &modules {
            let uses = module.uses.iter().map(|(_, path)| (path, Kind::Use));
            let globs = module.globs.iter().map(|path| (path, Kind::Glob));
            let others = module.paths.iter().map(|path| (path, Kind::Code));
            let paths = uses.chain(globs).chain(others);
            imports.extend(paths.filter_map(|(path, kind)| import(&modules, scope, path, kind)));
        }
        let files = modules.into_values().map(|module| module.file_module);
        Self { files: files.filter(|path| !path.is_empty()).collect(), imports }
    }
}

/// Where a path is written.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Use,
    Glob,
    Code,
}

fn import(modules: &Modules, scope: &[String], path: &[String], kind: Kind) -> Option<Import> {
    let mut resolver = Resolver { modules, in_progress: Vec::new() };
    let (mut targets, holders) = resolver.resolve(scope, path);
    if kind == Kind::Code && path.len() == 1 {
        // A lone name in code is never a module. It is a variable that is named like one.
        targets.retain(|target| !target.is_module);
    }
    let file_module = |path: &Segments| modules[path].file_module.clone();
    let is_in_root = |path: &Segments| file_module(path).is_empty();
    let is_root_glob = kind == Kind::Glob
        && targets.iter().any(|target| target.is_module && is_in_root(&target.module));
    let is_through_root = is_root_glob || holders.iter().any(is_in_root);
    let to = targets.iter().flat_map(|target| target.via.iter().chain([&target.module]));
    let to: BTreeSet<_> = to.map(file_module).collect();

    let (file, star) = (modules[scope].file.display(), if kind == Kind::Glob { "::*" } else { "" });
    let defined = modules[&targets.first()?.module].file.display();
    let description = format!("{file} imports {}{star} ({defined})", path.join("::"));
    Some(Import { from: modules[scope].file_module.clone(), to, is_through_root, description })
}

/// What a name stands for. A name may have several: under different `cfg`s, or as a module and a function.
struct Target {
    /// The module that it is, or else the one that defines it.
    module: Segments,
    is_module: bool,
    /// The modules whose `use` items lead to it.
    via: Vec<Segments>,
}

impl Target {
    fn module(path: &[String]) -> Self {
        Self { module: path.to_vec(), is_module: true, via: Vec::new() }
    }

    fn item_in(path: &[String]) -> Self {
        Self { is_module: false, ..Self::module(path) }
    }
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The names that are being looked up. `use name;` and globs can lead back to one.
    in_progress: Vec<Segments>,
}

impl Resolver<'_> {
    /// Returns the targets of a path, of which another crate's has none. It also returns each module
    /// from which the path explicitly takes a name other than that of a child module.
    fn resolve(&mut self, scope: &[String], path: &[String]) -> (Vec<Target>, Vec<Segments>) {
        let mut holders = Vec::new();
        let Some((first, rest)) = path.split_first() else { return (Vec::new(), holders) };
        let mut targets = match first.as_str() {
            // `lib.rs` gives the crate its own name too, for the derives.
            "crate" | "bevy_kompute" => vec![Target::module(&[])],
            "self" | "super" => self.look_up_qualified(scope, first),
            _ => self.look_up(scope, first),
        };
        for name in rest {
            // What follows an item is a variant or an associated item, which is in the same place.
            if !targets.iter().any(|target| target.is_module) {
                break;
            }
            for parent in std::mem::take(&mut targets).into_iter().filter(|found| found.is_module) {
                let is_step = matches!(name.as_str(), "self" | "super");
                if !is_step && !self.modules.contains_key(&joined(&parent.module, name)) {
                    holders.push(parent.module.clone());
                }
                for mut target in self.look_up_qualified(&parent.module, name) {
                    target.via.extend_from_slice(&parent.via);
                    targets.push(target);
                }
            }
        }
        (targets, holders)
    }

    /// Looks up a name that the module is known to have. If it is not found, then a macro defines it
    /// there or it comes from another crate, and it counts as the module's own.
    fn look_up_qualified(&mut self, module: &[String], name: &str) -> Vec<Target> {
        let targets = match name {
            "self" => vec![Target::module(module)],
            "super" => vec![Target::module(&module[..module.len().saturating_sub(1)])],
            _ => self.look_up(module, name),
        };
        if targets.is_empty() { vec![Target::item_in(module)] } else { targets }
    }

    fn look_up(&mut self, scope: &[String], name: &str) -> Vec<Target> {
        let (module, path) = (&self.modules[scope], joined(scope, name));
        let mut targets = Vec::new();
        targets.extend(module.items.contains(name).then(|| Target::item_in(scope)));
        targets.extend(self.modules.contains_key(&path).then(|| Target::module(&path)));
        if self.in_progress.contains(&path) {
            return targets;
        }
        self.in_progress.push(path);

        let uses: Vec<_> = module.uses.iter().filter(|(bound, _)| bound == name).collect();
        let mut imported: Vec<_> =
            uses.iter().flat_map(|(_, path)| self.resolve(scope, path).0).collect();
        // Any other declaration of a name hides a glob's.
        if targets.is_empty() && uses.is_empty() {
            imported = self.look_up_in_globs(scope, name);
        }
        imported.iter_mut().for_each(|target| target.via.push(scope.to_vec()));
        targets.extend(imported);

        self.in_progress.pop();
        targets
    }

    fn look_up_in_globs(&mut self, scope: &[String], name: &str) -> Vec<Target> {
        let mut targets = Vec::new();
        for glob in &self.modules[scope].globs {
            for source in self.resolve(scope, glob).0.iter().filter(|source| source.is_module) {
                targets.extend(self.look_up(&source.module, name));
            }
        }
        targets
    }
}
