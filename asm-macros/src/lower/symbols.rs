//! Uses of names: variables, reads, queries and reply locations.

use proc_macro2::{Ident, Span};
use quote::quote_spanned;
use syn::spanned::Spanned;
use syn::{Expr, ExprCall};

use super::scope::Resolved;
use super::typing::{keyed, stored};
use super::{Lowering, Meaning, placeholder};
use crate::model::{Ask, Kind, Location, ScopeId, Shape, SymbolId, Term, Use};
use crate::syntax::{application, plain_name, unwrap};
use crate::tokens::{generated_at, name_of};
use crate::types::inside_option;

impl Lowering<'_> {
    pub fn declared(&mut self, meaning: Meaning, name: &Ident, arguments: &[&Expr]) -> Term {
        let span = name.span();
        let term = match meaning {
            Meaning::Symbol(symbol) => self.location(symbol, name, arguments).map(|location| {
                self.check_read(name, &location);
                let mut read = Term::new(Kind::Read(location), span);
                let symbol = &self.program.symbols[symbol];
                read.facts.can_fault |= symbol.has_domain();
                self.pin(stored(read, Some(&symbol.ty)))
            }),
            Meaning::External(external) => {
                let arguments = arguments.iter().map(|argument| self.term(argument)).collect();
                let parameters = self.program.externals[external].parameters.clone();
                self.arguments(name, &parameters, arguments, keyed).map(|arguments| {
                    let place = self.program.externals[external].must_vary.then(|| self.place());
                    self.ask(
                        Ask {
                            occurrence: 0,
                            external,
                            arguments,
                            location: None,
                            place,
                            is_in_sequence: self.around.position.is_some(),
                        },
                        span,
                    )
                })
            }
            Meaning::Derived(index) => self.derived(index, name, arguments),
            Meaning::Rule(_) => {
                let message = format!(
                    "`{name}` is a rule and has no value; declare a `derived` symbol instead"
                );
                Some(self.mistake(span, message))
            }
            Meaning::Process(_) => {
                let message = format!(
                    "`{name}` is a process; in another, `{name}(..).await` gives its result"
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
        Some(Location {
            symbol,
            span: name.span(),
            sequence: self.sequence_here(),
            key: self.arguments(name, &parameters, key, keyed)?,
        })
    }

    pub fn sequence_here(&self) -> Option<ScopeId> {
        self.around.position.map(|position| position.sequence)
    }

    /// The name of a sparse table as a range.
    pub fn keys(&mut self, range: &Expr) -> Option<Term> {
        let name = plain_name(unwrap(range))?;
        let Resolved::Declared(Meaning::Symbol(symbol)) = self.resolve(name) else { return None };
        let span = name.span();
        let hole = Term::hole(0);
        let table = self.pin(Term::new(
            Kind::Read(Location { symbol, span, key: Vec::new(), sequence: self.sequence_here() }),
            span,
        ));
        let keys = quote_spanned!(generated_at(span)=> __asm::sorted_keys(&#hole));
        self.program.symbols[symbol]
            .is_sparse()
            .then(|| Term::rust(keys, [(Use::Place, table)], Shape::Other, span))
    }

    pub fn dynamic_symbol(&self, name: &Ident) -> Option<SymbolId> {
        let (Meaning::Symbol(id), _) = self.vocabulary.get(&name_of(name))? else { return None };
        (!self.program.symbols[*id].is_static).then_some(*id)
    }

    /// For a symbol that is updated.
    pub fn check_halt(&mut self, symbol: SymbolId, span: Span) {
        let program = &self.program;
        let is_halt = symbol + 1 == program.symbols.len();
        if is_halt && program.processes.exist() && program.header.options.no_lost_replies {
            let message = "`halt` would drop the processes, and lose the replies that they wait for; \
                let `process main` return, or remove `no_lost_replies`";
            self.errors.at(span, message);
        }
    }

    /// The left side of `:=` or the inside of `[=: ]`; `role` completes "cannot ..".
    pub fn dynamic_location(&mut self, target: &Expr, role: &str) -> Option<Location> {
        let Some((name, arguments)) = application(target) else {
            let message = format!("only a location, such as `x` or `f(k)`, can {role}");
            self.errors.over(target, message);
            return None;
        };
        let (what, advice) = match self.resolve(name) {
            Resolved::Declared(Meaning::Symbol(symbol))
                if !self.program.symbols[symbol].is_static =>
            {
                self.check_halt(symbol, name.span());
                return self.location(symbol, name, &arguments);
            }
            Resolved::Declared(Meaning::Symbol(_)) => ("static", "declare it `dynamic`"),
            Resolved::Declared(Meaning::External(_)) => ("external", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Derived(_)) => ("derived", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Rule(_)) => ("a rule", "use a dynamic symbol"),
            Resolved::Declared(Meaning::Process(_)) => ("a process", "use a dynamic symbol"),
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
        self.counts.occurrences += 1;
        let external = ask.external;
        let loops = ask.place.as_ref().map(|place| place.loops.clone());
        let mut term = Term::new(
            Kind::Ask(Box::new(Ask { occurrence: self.counts.occurrences, ..ask })),
            span,
        );
        term.facts.query = Some(span);
        term.facts.is_message = self.program.externals[external].reply.is_none();
        term.facts.varies |= loops.is_some();
        term.facts.scopes.extend(loops.into_iter().flatten());
        if term.facts.local.is_some() {
            term.facts.scopes.extend(self.scopes_in_reach());
        }
        self.pin(stored(term, self.program.externals[external].reply.as_ref()))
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
