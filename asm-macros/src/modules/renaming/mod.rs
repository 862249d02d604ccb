//! Gives the names in a module's declaration the spelling that they have in the machine.
//!
//! It works on tokens, so that all later text is that of the machine written out, and so that a
//! form that binds no variable needs nothing here. A word is a name unless its place shows otherwise.

mod binders;
mod extents;
mod macros;
mod terms;
mod types;

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::format_ident;
use syn::Type;

pub use types::substitute_types;

use super::outline::{Declaration, Sort, trees};
use crate::errors::Errors;
use crate::tokens::{hygiene, idents, is_punct, name_of, regroup};
use extents::{group_of, type_length};

/// What the text of a module, or of the machine, can name.
pub struct Scope<'a> {
    pub module: Option<Ident>,
    /// Each with its name in the machine.
    pub visible: BTreeMap<String, Ident>,
    pub types: BTreeMap<String, Type>,
    /// All that the machine declares.
    pub declared: &'a BTreeMap<String, Sort>,
}

impl Scope<'_> {
    /// The error for a declaration of the machine that is not visible.
    pub fn unseen(&self, name: &Ident) -> String {
        let module = self.module.as_ref().map(name_of).unwrap_or_default();
        format!(
            "the machine declares `{name}`, which the module `{module}` cannot see; make it a \
             parameter of the module, or if something else is meant, rename the machine's `{name}`"
        )
    }
}

/// All that follows the declaration's name.
pub fn rename(declaration: &Declaration, scope: &Scope, errors: &mut Errors) -> TokenStream {
    let mut renamer = Renamer {
        scope,
        errors,
        own_name: &declaration.name,
        words: idents(declaration).map(|word| name_of(&word)).collect(),
        output: Vec::new(),
        variables: Vec::new(),
        binders: 0,
        in_the_way: BTreeSet::new(),
        call: None,
    };
    renamer.declaration(declaration);
    if !renamer.in_the_way.is_empty() {
        // Such a variable is found only after it has been written.
        renamer.output.clear();
        renamer.variables.clear();
        renamer.binders = 0;
        renamer.declaration(declaration);
    }
    substitute_types(renamer.output.into_iter().collect(), &scope.types)
}

struct Renamer<'a> {
    scope: &'a Scope<'a>,
    errors: &'a mut Errors,
    own_name: &'a Ident,
    /// All those of the declaration.
    words: BTreeSet<String>,
    /// The tokens of the current group so far.
    output: Vec<TokenTree>,
    /// Innermost last.
    variables: Vec<Variable>,
    binders: usize,
    /// The numbers of the variables that would hide a name's new spelling, and so need one too.
    in_the_way: BTreeSet<usize>,
    /// The innermost macro call around the current token, unless that is a standard one.
    call: Option<macros::Call>,
}

#[derive(Clone)]
struct Variable {
    name: Ident,
    number: usize,
}

enum Meaning {
    /// A variable or a visible declaration, as it is spelled from now on.
    Known(Ident),
    /// A declaration of the machine that the module does not see.
    Unseen,
    Rust,
}

impl Renamer<'_> {
    fn declaration(&mut self, Declaration { keyword, rest, .. }: &Declaration) {
        let mut rest = &rest[..];
        if let Some(list) = group_of(rest.first(), Delimiter::Parenthesis) {
            self.inside(list, |this, list| this.parameters(list, keyword == "dynamic"));
            rest = &rest[1..];
        }
        if is_punct(rest.first(), ':') && keyword != "invariant" {
            rest = self.copy(rest, 1 + type_length(&rest[1..]));
        }
        self.terms(rest);
    }

    /// Writes the first `length` tokens as they are, and gives the others.
    fn copy<'t>(&mut self, tokens: &'t [TokenTree], length: usize) -> &'t [TokenTree] {
        let (copied, rest) = tokens.split_at(length.min(tokens.len()));
        self.output.extend_from_slice(copied);
        rest
    }

    /// Writes the group, and has `write` fill it.
    fn inside(&mut self, group: &Group, write: impl FnOnce(&mut Self, &[TokenTree])) {
        let outer = std::mem::take(&mut self.output);
        write(self, &trees(group.stream()));
        let inner = std::mem::replace(&mut self.output, outer);
        self.output.push(regroup(group, inner.into_iter().collect()));
    }

    /// Forgets the variables that `write` binds.
    fn scoped<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.variables.len();
        let result = write(self);
        self.variables.truncate(outer);
        result
    }

    fn variable(&mut self, name: &Ident) -> Variable {
        self.binders += 1;
        Variable { name: name.clone(), number: self.binders }
    }

    fn spelling(&self, name: &Ident, variable: &Variable) -> Ident {
        if !self.in_the_way.contains(&variable.number) {
            return name.clone();
        }
        let mut text = name_of(name);
        while self.words.contains(&text) || self.scope.declared.contains_key(&text) {
            text += "_0";
        }
        format_ident!("{text}", span = name.span())
    }

    /// As in `lower`, a variable from another expansion hides no declaration.
    fn meaning(&mut self, name: &Ident) -> Meaning {
        let text = name_of(name);
        let declaration = self.scope.visible.get(&text);
        let mut alike = self.variables.iter().rev().filter(|it| name_of(&it.name) == text);
        let own = alike.clone().find(|it| hygiene(&it.name) == hygiene(name));
        if let Some(variable) = own.or(alike.next().filter(|_| declaration.is_none())) {
            return Meaning::Known(self.spelling(name, variable));
        }
        let Some(declaration) = declaration else {
            let is_unseen =
                self.scope.declared.contains_key(&text) && !self.scope.types.contains_key(&text);
            return if is_unseen { Meaning::Unseen } else { Meaning::Rust };
        };
        let hiding = self.variables.iter().filter(|it| name_of(&it.name) == name_of(declaration));
        self.in_the_way.extend(hiding.map(|it| it.number));
        let mut renamed = declaration.clone();
        renamed.set_span(declaration.span().located_at(name.span()));
        Meaning::Known(renamed)
    }

    /// The new spelling of a name that is used.
    fn mention(&mut self, name: &Ident) -> Ident {
        match self.meaning(name) {
            Meaning::Known(renamed) => {
                self.note_in_call(name, &renamed);
                return renamed;
            }
            Meaning::Unseen => self.errors.at(name.span(), self.scope.unseen(name)),
            Meaning::Rust => {}
        }
        name.clone()
    }
}
