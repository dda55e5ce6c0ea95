//! Parses a crate's files into its modules, with the names that each declares and the paths that it writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::{
    Attribute, ImplItem, Item, ItemMod, Meta, Token, UseTree,
    punctuated::Punctuated,
    visit::{self, Visit},
};

/// The segments of a path. A module's own path leaves out `crate`, so the root's is empty.
pub type Segments = Vec<String>;

pub type Modules = BTreeMap<Segments, Module>;

#[derive(Default)]
pub struct Module {
    /// The file that holds it, from the package's folder.
    pub file: PathBuf,
    /// The module that the file as a whole is. Only for an inline module is that another.
    pub file_module: Segments,
    /// The names of the items that it defines.
    pub items: BTreeSet<String>,
    /// Each name that a `use` binds, with its path. One in a function counts for the whole module.
    pub uses: Vec<(String, Segments)>,
    /// The paths of its glob imports, without the `*`.
    pub globs: Vec<Segments>,
    /// The paths that it writes outside `use` items.
    pub paths: BTreeSet<Segments>,
}

/// Reads the library of the package in `root`, with every feature on and without its test code.
pub fn read(root: &Path) -> Modules {
    let mut modules = Modules::new();
    read_file(root, "src/lib.rs".into(), Segments::new(), &mut modules);
    modules
}

fn read_file(root: &Path, file: PathBuf, path: Segments, modules: &mut Modules) {
    let text = fs::read_to_string(root.join(&file));
    let text = text.unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let syntax = syn::parse_file(&text);
    let syntax = syntax.unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let module = Module { file, file_module: path.clone(), ..Module::default() };
    modules.entry(path.clone()).or_insert(module);
    Parser { root, path, modules }.visit_file(&syntax);
}

struct Parser<'a> {
    root: &'a Path,
    /// The module that is being read.
    path: Segments,
    modules: &'a mut Modules,
}

impl Parser<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.get_mut(&self.path).unwrap()
    }

    fn add_use(&mut self, prefix: &[String], tree: &UseTree) {
        let (source, name) = match tree {
            UseTree::Path(step) => return self.add_use(&joined(prefix, &step.ident), &step.tree),
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(prefix, tree));
            }
            UseTree::Glob(_) => return self.module().globs.push(prefix.to_vec()),
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        let path = if source == "self" { prefix.to_vec() } else { joined(prefix, source) };
        let name = name.unwrap_or_else(|| path.last().unwrap().clone());
        self.module().uses.push((name, path));
    }

    /// Finds the paths in the arguments of a macro or an attribute, which have no fixed grammar.
    /// `prefix` is the path before the braces, if these tokens are a branch of a `use` tree.
    fn add_tokens(&mut self, prefix: &[String], tokens: TokenStream) {
        let mut path = Segments::new();
        let mut punctuation = String::new();
        for token in tokens {
            let continues = punctuation == "::" && !path.is_empty();
            match token {
                TokenTree::Punct(mark) => {
                    punctuation.push(mark.as_char());
                    continue;
                }
                TokenTree::Ident(name) if continues => path.push(name.to_string()),
                TokenTree::Group(group) if continues && group.delimiter() == Delimiter::Brace => {
                    self.add_tokens(&std::mem::take(&mut path), group.stream());
                }
                token => {
                    self.module().paths.insert(std::mem::take(&mut path));
                    let is_member = punctuation.ends_with('.') && !punctuation.ends_with("..");
                    match token {
                        TokenTree::Ident(name) if !is_member => path = joined(prefix, &name),
                        TokenTree::Group(group) => self.add_tokens(&[], group.stream()),
                        _ => {}
                    }
                }
            }
            punctuation.clear();
        }
        self.module().paths.insert(path);
    }
}

impl Visit<'_> for Parser<'_> {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
            Item::Mod(item) => (&item.attrs, None),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Union(item) => (&item.attrs, Some(&item.ident)),
            Item::Use(item) => (&item.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if !is_test_only(attributes) {
            self.module().items.extend(name.map(ToString::to_string));
            visit::visit_item(self, item);
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(method) if is_test_only(&method.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        let path = joined(&self.path, &item.ident);
        let Some((_, items)) = &item.content else {
            let folder = Path::new("src").join(path.join("/"));
            let mut file = folder.with_extension("rs");
            if !self.root.join(&file).exists() && self.root.join(&folder).exists() {
                file = folder.join("mod.rs");
            }
            return read_file(self.root, file, path, self.modules);
        };
        let (file, file_module) = (self.module().file.clone(), self.module().file_module.clone());
        self.modules.entry(path.clone()).or_insert(Module {
            file,
            file_module,
            ..Module::default()
        });
        let mut parser = Parser { root: self.root, path, modules: self.modules };
        items.iter().for_each(|item| parser.visit_item(item));
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if item.leading_colon.is_none() {
            self.add_use(&[], &item.tree);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            let segments = path.segments.iter().map(|segment| segment.ident.to_string());
            self.module().paths.insert(segments.collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(&[], call.tokens.clone());
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.add_tokens(&[], list.tokens.clone());
    }

    /// `pub(in crate::learn)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

pub fn joined(prefix: &[String], name: &(impl ToString + ?Sized)) -> Segments {
    prefix.iter().cloned().chain([name.to_string()]).collect()
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    let conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    conditions.filter_map(|cfg| cfg.parse_args().ok()).any(|condition| needs_test(&condition))
}

/// Whether a `cfg` condition is `test`, or an `all` that holds it.
fn needs_test(condition: &Meta) -> bool {
    match condition {
        Meta::List(list) if list.path.is_ident("all") => list
            .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
            .is_ok_and(|parts| parts.iter().any(needs_test)),
        other => other.path().is_ident("test"),
    }
}
