//! The texts of modules, which a machine gathers one call at a time.
//!
//! The input of `asm!` is then `@ [{ "identity" module .. } ..] machine ..`.

use std::collections::BTreeMap;

use proc_macro2::{Ident, Punct, Spacing, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::Path;

use super::definition::Definition;
use super::outline::{Entry, Use, entries};
use crate::errors::Errors;
use crate::syntax;
use crate::tokens::{canonical_text, context_of, hygiene, is_punct, map_idents, regroup};

/// Stands for a `$` in a module's text, which `macro_rules!` would take for its own.
pub const DOLLAR: &str = "__asm_dollar";

/// What has been fetched, in the order in which [`Library::modules`] comes to need it.
#[derive(Default)]
pub struct Library(Vec<TokenTree>);

#[derive(Clone)]
pub struct Module {
    pub identity: String,
    pub definition: Definition,
}

/// The module at each path.
pub struct Modules(BTreeMap<String, Module>);

/// The rule of a module's macro, which answers a [`Library::fetch`].
pub fn answer(identity: &str, text: TokenStream) -> TokenStream {
    quote! {
        ({ $($compiler:tt)* } [$($fetched:tt)*] $($machine:tt)*) => {
            $($compiler)*! { @ [$($fetched)* { #identity #text }] $($machine)* }
        };
    }
}

impl Library {
    /// Takes it off the front of the macro's input.
    pub fn split(input: TokenStream) -> (Self, TokenStream) {
        let mut tokens = input.clone().into_iter();
        match (tokens.next(), tokens.next()) {
            (sign, Some(TokenTree::Group(list))) if is_punct(sign.as_ref(), '@') => {
                (Self(list.stream().into_iter().collect()), tokens.collect())
            }
            _ => (Self::default(), input),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The call that adds the module at `path`, and comes back.
    pub(super) fn fetch(&self, path: &Path, machine: &TokenStream) -> TokenStream {
        let runtime = syntax::runtime(machine.clone());
        let fetched = &self.0;
        quote!(#path! { { #runtime::__private::asm } [#(#fetched)*] #machine })
    }

    /// All that these `use`s lead to, or else the first path that has not been fetched.
    pub(super) fn modules<'a>(&self, uses: impl Iterator<Item = &'a Use>) -> Result<Modules, Path> {
        let mut fetched = self.0.iter().map(read);
        let mut modules = BTreeMap::<_, Module>::new();
        let mut wanted: Vec<_> = uses.map(|usage| usage.path.clone()).collect();
        while let Some(path) = wanted.pop() {
            if modules.contains_key(&key(&path)) {
                continue;
            }
            let Some(module) = fetched.next().flatten() else { return Err(path) };
            // Each copy of a text has a `$crate` of its own, so a cycle ends only if one copy serves.
            let known = modules.values().find(|known| known.identity == module.identity).cloned();
            if known.is_none() {
                let entries = entries(module.definition.body.clone(), &mut Errors::default());
                wanted.extend(entries.iter().filter_map(Entry::as_use).map(|it| it.path.clone()));
            }
            modules.insert(key(&path), known.unwrap_or(module));
        }
        Ok(Modules(modules))
    }
}

impl Modules {
    /// Their `allow` attributes. Only one on the machine covers all the code that is generated.
    pub fn allowances(&self) -> TokenStream {
        let attributes = self.0.values().flat_map(|module| &module.definition.attributes);
        let each = attributes.map(|it| (canonical_text(it), it.to_token_stream()));
        each.collect::<BTreeMap<_, _>>().into_values().collect()
    }

    pub fn at(&self, path: &Path) -> Option<&Module> {
        self.0.get(&key(path))
    }
}

impl Module {
    /// Its body as if it had been written at `site`, though each token keeps its file and line.
    /// `line!()`, panics and errors would otherwise name the call of the macro that it came through.
    pub fn body_at(&self, site: Span) -> TokenStream {
        moved(self.definition.body.clone(), &hygiene(&self.definition.name), site)
    }
}

/// Tokens of another context, which a user's macro put together, must stay apart.
fn moved(tokens: TokenStream, context: &str, site: Span) -> TokenStream {
    let each = tokens.into_iter().map(|mut token| {
        if let TokenTree::Group(group) = &token {
            token = regroup(group, moved(group.stream(), context, site));
        }
        let is_root = matches!(&token, TokenTree::Ident(word) if word == "$crate");
        if !is_root && context_of(token.span()) == context {
            token.set_span(site.located_at(token.span()));
        }
        token
    });
    each.collect()
}

/// Paths with one key lead to one module.
fn key(path: &Path) -> String {
    let root = path.segments.first().map(|first| &first.ident).filter(|it| *it == "$crate");
    canonical_text(path) + &root.map(hygiene).unwrap_or_default()
}

fn read(fetched: &TokenTree) -> Option<Module> {
    let TokenTree::Group(group) = fetched else { return None };
    let mut tokens = group.stream().into_iter();
    let identity = tokens.next()?.to_string();
    let text = map_idents(tokens.collect(), &mut |word: &Ident| {
        (word == DOLLAR).then(|| {
            let mut dollar = Punct::new('$', Spacing::Alone);
            dollar.set_span(word.span());
            dollar.into_token_stream()
        })
    });
    Some(Module { identity, definition: syn::parse2(text).ok()? })
}
