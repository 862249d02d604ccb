//! `choose`, and the header that it shares with `forall`.

use quote::quote;
use syn::Expr;

use super::Lowering;
use super::sequences::Position;
use super::typing::with_type;
use crate::model::{Arm, Choice, Rule, Scope, Stamp, Term};
use crate::syntax::{self, LoopHeader};
use crate::tokens::{idents, name_of};

impl Lowering<'_> {
    /// A new place, of which each instance of the loops around it has its own.
    pub fn place(&mut self) -> Stamp {
        self.counts.places += 1;
        self.program.counted.extend(&self.statements.open_loops);
        Stamp { number: self.counts.places, loops: self.statements.open_loops.clone() }
    }

    /// As a statement it evaluates its first range `in_order`, before the parallel rules begin.
    pub fn forall(
        &mut self,
        (ranges, in_order): (&[(syn::Pat, Expr)], bool),
        guard: Option<&Expr>,
        body: &[syntax::Rule],
    ) -> Rule {
        let Some(((pattern, range), inner)) = ranges.split_first() else {
            return match guard {
                Some(guard) => self.branch(|this| this.guarded(guard, body)),
                None => self.branch(|this| this.block(body)),
            };
        };
        self.scoped(|this| {
            let parallel = this.around.position;
            this.around.position =
                parallel.map(|position| Position { is_in_order: in_order, ..position });
            let items = this.range(range);
            this.around.position = parallel;
            let over = this.binder_over(pattern, range, items).into();
            let body = this.descend(
                || syn::spanned::Spanned::span(range),
                |this| this.forall((inner, false), guard, body),
            );
            Rule::Forall { over, body: body.unwrap_or(Rule::SKIP).into() }
        })
    }

    fn guarded(&mut self, guard: &Expr, body: &[syntax::Rule]) -> Rule {
        let guard = self.apart(|this| this.condition(guard));
        self.note_decided(&guard, true);
        Rule::If { arms: vec![(guard, self.block(body))], otherwise: Rule::SKIP.into() }
    }

    pub fn choose(
        &mut self,
        LoopHeader { ranges, guard, .. }: &LoopHeader,
        body: &[syntax::Rule],
        otherwise: &[syntax::Rule],
    ) -> Rule {
        let names: Vec<_> =
            ranges.iter().flat_map(|(pattern, _)| idents(pattern)).map(|it| name_of(&it)).collect();
        let mut mentioned = ranges.iter().skip(1).flat_map(|(_, range)| idents(range));
        // Then one choice after another is uniform too, and takes constant time.
        let are_independent = guard.is_none()
            && otherwise.is_empty()
            && mentioned.all(|it| !names.contains(&name_of(&it)));
        if are_independent {
            return self.one_by_one(ranges, body);
        }
        self.choice(ranges, guard.as_ref(), |this| this.block(body), otherwise)
    }

    fn one_by_one(&mut self, ranges: &[(syn::Pat, Expr)], body: &[syntax::Rule]) -> Rule {
        match ranges {
            [] => self.block(body),
            [(_, range), inner @ ..] => {
                let span = || syn::spanned::Spanned::span(range);
                let inner = |this: &mut Self| {
                    this.descend(span, |this| this.one_by_one(inner, body)).unwrap_or(Rule::SKIP)
                };
                self.choice(&ranges[..1], None, inner, &[])
            }
        }
    }

    fn choice(
        &mut self,
        ranges: &[(syn::Pat, Expr)],
        guard: Option<&Expr>,
        body: impl FnOnce(&mut Self) -> Rule,
        otherwise: &[syntax::Rule],
    ) -> Rule {
        let place = self.place();
        let anchors = self.program.names.len();
        let (over, guard) = self.scoped(|this| {
            let over: Vec<_> =
                ranges.iter().map(|(pattern, range)| this.binder(pattern, range)).collect();
            (over, guard.map(|guard| this.apart(|this| this.condition(guard))))
        });
        let in_header = anchors..self.program.names.len();
        let mut names = Vec::new();
        let chosen = self.scoped(|this| {
            let scope = this.open_scope(Scope::Once);
            let mut patterns = Vec::new();
            let mut source = Term::atom(quote!(), over[0].range.span);
            source.facts.scopes = over
                .iter()
                .flat_map(|it| &it.range.facts.scopes)
                .chain(&place.loops)
                .copied()
                .collect();
            source.facts.scopes.retain(|scope| over.iter().all(|binder| binder.scope != *scope));
            let mut variables = Vec::new();
            for ((pattern, range), binder) in ranges.iter().zip(&over) {
                source.facts.closures = binder.range.facts.closures;
                let pattern =
                    if let syn::Pat::Type(typed) = pattern { &*typed.pat } else { pattern };
                let item =
                    binder.item.clone().or_else(|| this.owned_item_type(range, &binder.range));
                let written = pattern;
                let pattern = this.pattern(pattern, scope, false);
                this.declare_variables(
                    written,
                    &pattern,
                    &with_type(source.clone(), item.as_ref()),
                    false,
                );
                this.bind_item(&pattern, scope, &source, binder.is_distinct);
                variables.extend(pattern.renamed());
                let bound = pattern.variables.iter();
                names.extend(bound.map(|it| (name_of(&it.written), it.renamed.clone())));
                patterns.push(pattern.tokens);
            }
            let in_body = in_header.end..this.program.names.len();
            let body = this.branch(body);
            this.merge_names(in_header, in_body);
            Arm {
                pattern: quote!((#(#patterns,)*)),
                binds: true,
                variables,
                guard: None,
                scope,
                body,
            }
        });
        let otherwise = self.branch(|this| this.block(otherwise));
        Rule::Choose(Box::new(Choice { place, over, guard, chosen, names, otherwise }))
    }

    /// A variable that is bound twice, as for a header and a body, is unused only if it is in both.
    pub fn merge_names(
        &mut self,
        in_header: std::ops::Range<usize>,
        in_body: std::ops::Range<usize>,
    ) {
        for (header, body) in in_header.flat_map(|at| in_body.clone().map(move |other| (at, other)))
        {
            let names = &mut self.program.names;
            let [first, second] = [header, body].map(|at| &names[at].declaration);
            if first == second && format!("{:?}", first.span()) == format!("{:?}", second.span()) {
                let uses = std::mem::take(&mut names[header].uses);
                names[body].uses.extend(uses);
                let declared = names[header].declaration.span();
                names[header].uses.push(declared);
            }
        }
    }
}
