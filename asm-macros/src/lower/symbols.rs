//! Uses of names: variables, reads, queries and reply locations.

use proc_macro2::{Ident, Span};
use syn::spanned::Spanned;
use syn::{Expr, ExprCall, Type};

use super::{Bound, Lowering, Meaning, placeholder};
use crate::errors::closest;
use crate::model::types::{inside_option, is_bool, is_primitive, option_depth};
use crate::model::{Ask, Kind, Location, Parameter, SymbolId, Term};
use crate::syntax::application;
use crate::tokens::{canonical_text, hygiene, name_of};

/// What a name stands for where it is used.
pub enum Resolved {
    Binding(Term),
    Declared(Meaning),
    Unknown,
}

impl Lowering<'_> {
    /// A binding from another expansion hides neither one from the name's own nor a symbol.
    pub fn binding_of(&self, name: &Ident) -> Option<usize> {
        let text = name_of(name);
        let innermost = self.bindings.iter().rposition(|binding| binding.name == text)?;
        let hygiene = hygiene(name);
        let own = self
            .bindings
            .iter()
            .rposition(|binding| binding.name == text && binding.hygiene == hygiene);
        own.or(Some(innermost).filter(|_| !self.vocabulary.contains_key(&text)))
    }

    pub fn resolve(&mut self, name: &Ident) -> Resolved {
        let (text, span) = (name_of(name), name.span());
        if let Some(index) = self.binding_of(name) {
            self.note_use(self.bindings[index].anchor, span);
            return Resolved::Binding(match &self.bindings[index].bound {
                Bound::Term(term) => used_at(term.clone(), span),
                Bound::Local { .. } => {
                    let mut local = Term::atom(name, span);
                    local.facts.local = Some(index);
                    local
                }
            });
        }
        match self.vocabulary.get(&text) {
            Some(&(meaning, anchor)) => {
                self.note_use(anchor, span);
                Resolved::Declared(meaning)
            }
            None => Resolved::Unknown,
        }
    }

    /// A name that is no binding or symbol may be a Rust item, so only `rustc` can reject it.
    pub fn note_undeclared(&mut self, name: &Ident) {
        if self.undeclared.insert(name_of(name)) && super::patterns::is_variable(name) {
            let near = self.nearest(name).and_then(|near| syn::parse_str::<Ident>(&near).ok());
            self.program.near_misses.extend(near.filter(super::patterns::is_variable));
        }
    }

    fn nearest(&self, name: &Ident) -> Option<String> {
        let bindings = self.bindings.iter().map(|binding| binding.name.as_str());
        closest(&name_of(name), self.vocabulary.keys().map(String::as_str).chain(bindings))
            .map(String::from)
    }

    pub fn unknown(&mut self, name: &Ident, what: &str) {
        let advice = match self.nearest(name) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "declare it in the machine".into(),
        };
        self.errors.at(name.span(), format!("there is no {what} `{name}`; {advice}"));
    }

    /// The arguments, each as its parameter's type; `None` if their number is wrong.
    pub fn arguments(
        &mut self,
        name: &Ident,
        parameters: &[Parameter],
        arguments: Vec<Term>,
    ) -> Option<Vec<Term>> {
        if arguments.len() == parameters.len() {
            return Some(
                arguments.into_iter().zip(parameters).map(|(term, p)| typed(term, &p.ty)).collect(),
            );
        }
        let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.to_string()).collect();
        let (takes, usage) = match names.len() {
            0 => ("no arguments".into(), name.to_string()),
            1 => ("1 argument".into(), format!("{name}({})", names[0])),
            count => (format!("{count} arguments"), format!("{name}({})", names.join(", "))),
        };
        self.errors.at(
            name.span(),
            format!("`{name}` takes {takes}, not {}; write `{usage}`", arguments.len()),
        );
        None
    }

    pub fn declared(&mut self, meaning: Meaning, name: &Ident, arguments: &[&Expr]) -> Term {
        let span = name.span();
        let term = match meaning {
            Meaning::Symbol(symbol) => self.location(symbol, name, arguments).map(|location| {
                stored(
                    Term::new(Kind::Read(location), span),
                    Some(&self.program.symbols[symbol].ty),
                )
            }),
            Meaning::External(external) => {
                let arguments = arguments.iter().map(|argument| self.term(argument)).collect();
                let parameters = self.program.externals[external].parameters.clone();
                self.arguments(name, &parameters, arguments).map(|arguments| {
                    self.ask(Ask { occurrence: 0, external, arguments, location: None }, span)
                })
            }
            Meaning::Derived(index) => self.derived(index, name, arguments),
            Meaning::Rule(_) => {
                let message = format!(
                    "`{name}` is a rule and has no value; declare a `derived` symbol instead"
                );
                Some(self.mistake(span, message))
            }
            Meaning::Broken => None,
        };
        term.unwrap_or_else(|| placeholder(span))
    }

    fn location(
        &mut self,
        symbol: SymbolId,
        name: &Ident,
        arguments: &[&Expr],
    ) -> Option<Location> {
        let key = arguments.iter().map(|argument| self.term(argument)).collect();
        let parameters = self.program.symbols[symbol].parameters.clone();
        Some(Location { symbol, span: name.span(), key: self.arguments(name, &parameters, key)? })
    }

    /// The left side of `:=` or the inside of `[=: ]`; `role` completes "cannot ..".
    pub fn dynamic_location(&mut self, target: &Expr, role: &str) -> Option<Location> {
        let Some((name, arguments)) = application(target) else {
            let message = format!("only a whole location, such as `x` or `f(k)`, can {role}");
            self.errors.over(target, message);
            return None;
        };
        let (what, advice) = match self.resolve(name) {
            Resolved::Declared(Meaning::Symbol(symbol))
                if !self.program.symbols[symbol].is_static =>
            {
                return self.location(symbol, name, &arguments);
            }
            Resolved::Declared(Meaning::Symbol(_)) => ("static", "declare it `dynamic`"),
            Resolved::Declared(Meaning::External(_)) => ("external", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Derived(_)) => ("derived", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Rule(_)) => ("a rule", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Broken) => return None,
            Resolved::Binding(term) => match &self.substituted(&term).kind {
                Kind::Read(location)
                    if arguments.is_empty() && !self.program.symbols[location.symbol].is_static =>
                {
                    return Some(Location { span: name.span(), ..location.clone() });
                }
                _ => ("a name for a value", "use a dynamic symbol"),
            },
            Resolved::Unknown => {
                self.unknown(name, "dynamic symbol");
                return None;
            }
        };
        self.errors.at(name.span(), format!("`{name}` is {what} and cannot {role}; {advice}"));
        None
    }

    fn ask(&mut self, ask: Ask, span: Span) -> Term {
        self.occurrences += 1;
        let external = ask.external;
        let mut term =
            Term::new(Kind::Ask(Box::new(Ask { occurrence: self.occurrences, ..ask })), span);
        term.facts.query = Some(span);
        stored(term, self.program.externals[external].reply.as_ref())
    }

    /// The query term that `expr` is or abbreviates; `role` completes "only a query can ..".
    pub fn query(&mut self, expr: &Expr, role: &str) -> Option<Term> {
        let reported = self.errors.count();
        let term = self.guard(expr);
        let query = self.substituted(&term);
        if let Kind::Ask(_) = query.kind {
            return Some(query.clone());
        }
        match application(expr).map(|(name, _)| (name, self.resolve(name))) {
            Some((name, Resolved::Unknown)) => self.unknown(name, "external symbol"),
            Some((_, Resolved::Declared(Meaning::Broken))) => {}
            _ if self.errors.count() > reported => {}
            _ => self
                .errors
                .over(expr, format!("only a query can {role}; use an `external` symbol here")),
        }
        None
    }

    /// `query[=: location]`.
    pub fn annotated(&mut self, query: &Expr, marker: &ExprCall) -> Term {
        let query = self.query(query, "have a reply location");
        let location = match marker.args.first().filter(|_| marker.args.len() == 1) {
            Some(target) => self.reply_location(target),
            None => {
                self.errors.at(marker.span(), "expected one reply location, such as `[=: x]`");
                None
            }
        };
        let Some(Term { kind: Kind::Ask(ask), span, .. }) = query else {
            return placeholder(marker.span());
        };
        if ask.location.is_some() {
            self.errors.at(
                marker.span(),
                "this term has a reply location already; ask the query again for another",
            );
        }
        self.ask(Ask { location, ..*ask }, span)
    }

    fn reply_location(&mut self, target: &Expr) -> Option<Location> {
        let location = self.dynamic_location(target, "be a reply location")?;
        for term in &location.key {
            self.forbid_query(
                term,
                "a reply location cannot hold a query, because it is fixed when the query goes out; \
                 store this reply in an earlier step",
            );
        }
        let symbol = &self.program.symbols[location.symbol];
        if inside_option(&symbol.ty).is_none() {
            let message = format!(
                "a reply location is `undef` until its reply comes; declare `{}` as `Option<..>`",
                symbol.name,
            );
            self.errors.at(location.span, message);
        }
        Some(location)
    }
}

/// Errors about a short abbreviation point at its use.
pub fn used_at(mut term: Term, span: Span) -> Term {
    term.facts.query = term.facts.query.map(|_| span);
    term.facts.guard = term.facts.guard.map(|_| span);
    Term { span, ..term }
}

fn stored(mut term: Term, ty: Option<&Type>) -> Term {
    term.facts.is_place = true;
    with_type(term, ty)
}

pub fn with_type(mut term: Term, ty: Option<&Type>) -> Term {
    term.facts.option_depth = ty.map_or(0, option_depth);
    term.facts.is_primitive = ty.is_some_and(is_primitive);
    term.facts.is_bool = ty.is_some_and(is_bool);
    term
}

/// The term as a value of a declared type. An `Option<T>` also takes a `T`.
pub fn typed(term: Term, ty: &Type) -> Term {
    if term.facts.guard.is_some()
        || matches!(&term.kind, Kind::Typed(_, known) if canonical_text(known) == canonical_text(ty))
    {
        return term;
    }
    let (span, is_place) = (term.span, term.facts.is_place);
    let is_option =
        term.facts.option_depth == option_depth(ty) || matches!(term.untyped().kind, Kind::Undef);
    let typed = match inside_option(ty) {
        Some(inner) if !is_option => Term::new(Kind::Lift(term.into(), inner.clone().into()), span),
        _ => {
            let mut typed = Term::new(Kind::Typed(term.into(), ty.clone().into()), span);
            typed.facts.is_place = is_place;
            typed
        }
    };
    with_type(typed, Some(ty))
}
