//! `.await` and `select`, and the blocks with a value that they have been taken out of.

use proc_macro2::Span;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, Pat, Type, parse_quote};

use super::blocks::Rivals;
use super::processes::{Exit, Inside, tuple};
use super::scope::{Binding, Bound};
use super::typing::{typed, with_type};
use super::{Lowering, placeholder};
use crate::model::{
    Arm, Callee, Kind, Pause, Reason, Rule, Scope, ScopeId, Source, Term, Valued, Wait,
};
use crate::syntax::{self, SelectArm, application};
use crate::tokens::name_of;
use crate::types::{is_plain, name_of_type};

/// A block whose value is being lowered.
pub struct OpenBlock {
    id: usize,
    scope: ScopeId,
    ty: Option<Type>,
    /// That of the first value whose type is known.
    found: Option<Type>,
    /// The variables from which its value seems to borrow.
    borrowed: Vec<usize>,
}

impl Lowering<'_> {
    /// For an `.await` that is left in a term.
    pub fn misplaced_pause(&self) -> &'static str {
        match (
            self.inside.is_some()
                && self.calls.inlining.last().is_some_and(|it| self.is_process(*it)),
            self.is_in_process(),
        ) {
            (false, _) => {
                "a rule waits for every reply that it uses, with no `.await`: write `x := query;` to \
                 keep the reply, or `match query { _ => { .. } }` just to wait for it"
            }
            (true, false) => {
                "nothing pauses inside `forall` or `par`; use `for`, or `spawn` a process for each instance"
            }
            (true, true) => {
                "a process cannot pause inside a closure, a guard, an `until` or this macro; name the result with `let` first"
            }
        }
    }

    fn is_process(&self, declaration: usize) -> bool {
        matches!(self.declarations[declaration].kind, syntax::DeclarationKind::Process { .. })
    }

    fn is_only_event(&self, name: &proc_macro2::Ident) -> bool {
        let is_declared =
            self.binding_of(name).is_some() || self.vocabulary.contains_key(&name_of(name));
        !is_declared
            && self
                .program
                .processes
                .events()
                .any(|(_, event, _)| name_of(&event.name) == name_of(name))
    }

    pub fn value_of_type(&mut self, expr: &Expr, ty: Option<&Type>) -> Term {
        let term = ty.into_iter().fold(self.term(expr), typed);
        self.kept(term)
    }

    /// Those of `until(..)`, if that is what the source is.
    pub fn until_arguments<'e>(&self, source: &'e Expr) -> Option<Vec<&'e Expr>> {
        let (name, arguments) = application(source)?;
        (name == "until" && !self.vocabulary.contains_key("until")).then_some(arguments)
    }

    pub fn until(&mut self, condition: &Expr) -> Term {
        let condition = self.scoped(|this| {
            this.around.cannot_return = true;
            this.apart(|this| this.condition(condition))
        });
        self.forbid_calls(&condition, Reason::InCondition);
        match condition.facts.query.or(condition.facts.changes.then_some(condition.span)) {
            Some(span) => self.mistake(span, "the condition of `until` only looks at the state: it can hold no query and change nothing"),
            None => condition,
        }
    }

    /// Also gives a term that stands for its result.
    pub fn source(&mut self, expr: &Expr) -> Option<(Source, Term)> {
        let result =
            |ty: Option<&Type>| super::typing::stored(Term::atom(quote!(), expr.span()), ty);
        if let Some((callee, arguments)) = self.process_call(expr) {
            self.calls
                .awaited
                .extend(self.inside.map(|inside| (inside.process, callee, expr.span())));
            return Some((
                Source::Call(callee, arguments),
                result(self.program.processes.list[callee].result.as_ref()),
            ));
        }
        if let Some(arguments) = self.until_arguments(expr) {
            let [condition] = arguments[..] else {
                let name = application(expr).map_or(expr.span(), |(name, _)| name.span());
                self.errors.at(name, "expected `until(condition)`");
                return None;
            };
            return Some((Source::Until(self.until(condition)), result(None)));
        }
        if is_join(expr) && !self.vocabulary.contains_key("join_all") {
            let message = "a join is no source of its own; in a `select`, write `async { .. }` around it, \
                and in another join, make it a process and call that";
            self.errors.over(expr, message);
            return None;
        }
        match application(expr) {
            Some((name, _)) if self.is_only_event(name) => {
                let message = format!(
                    "`{name}` is an event, which starts a process of its own; have `on {name}` set a symbol, and wait for that with `until(..)`, or move its work to a `process` that both await"
                );
                self.errors.at(name.span(), message);
                None
            }
            _ => self.query(expr, "be awaited, besides a process and `until(..)`").map(|query| {
                let result = Term {
                    facts: crate::model::Facts { query: None, ..query.facts.clone() },
                    ..placeholder(query.span)
                };
                (Source::Query(query), result)
            }),
        }
    }

    pub fn awaiting(
        &mut self,
        (pause, text): (&syntax::Pause, &str),
        (pattern, is_ignored): (&Pat, bool),
        written: &Expr,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let id = self.fresh_number();
        let Some((source, result)) = self.source(written) else {
            return self.arm(&placeholder(pause.span), pattern, [].iter(), rest).body;
        };
        let text = text.to_owned();
        let way = pause.way.clone();
        let in_scope = self.in_scope();
        let then = |this: &mut Self| {
            let arm = this.arm(&result, pattern, [].iter(), rest);
            if is_ignored { ignoring(arm, &result) } else { arm }
        };
        let Source::Call(process, arguments) = source else {
            self.check_loser(&source, written, Rivals::None);
            let enclosing = self.enclosing(1, pause.span);
            let waits = vec![Wait { source, text, arm: then(self), late: None }];
            let span = pause.span;
            return Rule::Pause(Box::new(Pause { id, span, way, in_scope, waits, enclosing }));
        };
        let scope = self.open_scope(Scope::Once);
        let arguments = tuple(arguments, pause.span);
        let entry =
            self.enter(Inside { process, exit: Exit::Caller(scope) }, &arguments, pause.span);
        Rule::Valued(Box::new(Valued {
            scope,
            ty: self.program.processes.list[process].result.clone(),
            body: Rule::Match { term: arguments, arms: entry.into_iter().collect() },
            then: then(self),
            is_inline: false,
            call: Some(Callee { id, process, text, way, in_scope }),
        }))
    }

    pub fn select(&mut self, pause: &syntax::Pause, arms: &[SelectArm]) -> Option<Rule> {
        if !self.is_in_process() {
            let outside = "`select` stands in a process; a rule races queries with `before(a, b)`";
            self.errors.at(
                pause.span,
                if self.inside.is_some() {
                    "nothing pauses inside `forall`, `par` or a named rule"
                } else {
                    outside
                },
            );
            return None;
        }
        let id = self.fresh_number();
        let enclosing = self.enclosing(arms.len(), pause.span);
        let waits = arms.iter().filter_map(|arm| match &arm.block {
            Some(block) => Some(self.async_arm((id, arms), arm, block)),
            None => self.select_arm(arm, arms.len() > 1),
        });
        let waits = waits.collect();
        Some(Rule::Pause(Box::new(Pause {
            id,
            span: pause.span,
            way: pause.way.clone(),
            in_scope: self.in_scope(),
            waits,
            enclosing,
        })))
    }

    fn select_arm(&mut self, written: &SelectArm, can_lose: bool) -> Option<Wait> {
        let (source, result) = self.source(&written.source)?;
        if let Source::Call(id, _) = &source {
            let process = &mut self.program.processes.list[*id];
            process.is_started = true;
            process.hands_on_result = true;
        }
        if written.late.is_none() {
            self.check_loser(
                &source,
                &written.source,
                if can_lose { Rivals::Racing } else { Rivals::None },
            );
        } else if matches!(source, Source::Until(_)) {
            self.errors.over(
                &written.source,
                "a condition gives no result later, so its arm has no `late` block",
            );
        }
        let first = self.program.names.len();
        let arm = self.arm(&result, &written.pattern, [].iter(), |this| this.block(&written.body));
        let second = self.program.names.len();
        let late = written.late.as_ref().map(|late| self.late(&result, &written.pattern, late));
        self.merge_names(first..second, second..self.program.names.len());
        Some(Wait { source, text: written.text.clone(), arm, late })
    }

    fn late(&mut self, result: &Term, pattern: &Pat, body: &[syntax::Rule]) -> Arm {
        let inside = self.inside.map(|inside| Inside { exit: Exit::EndOfLate, ..inside });
        let body = |this: &mut Self| Rule::Block(vec![this.block(body), Rule::Finish(None)]);
        let open_selects = std::mem::take(&mut self.statements.open_selects);
        let late = self.in_process(inside, |this| this.arm(result, pattern, [].iter(), body));
        self.statements.open_selects = open_selects;
        late
    }

    pub fn valued(
        &mut self,
        (id, span, is_inline): (usize, Span, bool),
        (pattern, ty): (&Pat, Option<&Type>),
        body: impl FnOnce(&mut Self) -> Rule,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let scope = self.open_scope(Scope::Once);
        self.statements.open_blocks.push(OpenBlock {
            id,
            scope,
            ty: ty.cloned(),
            found: None,
            borrowed: Vec::new(),
        });
        let outer_variables = self.program.processes.variables.len();
        let body = Rule::Block(vec![body(self), Rule::Yield(scope, placeholder(span))]);
        let Some(block) = self.statements.open_blocks.pop() else { return body };
        if body.flows().resumed.breaks.contains(&scope) {
            for index in block.borrowed.into_iter().filter(|index| *index < outer_variables) {
                self.program.processes.variables[index].is_borrowed_by_block = true;
            }
        }
        let ty = block.ty.or(block.found);
        let mut value = if is_inline {
            Term::new(Kind::Inline(scope), span)
        } else {
            Term::atom(quote!(), span)
        };
        value.facts.closures = crate::model::Closures::Stored;
        let value = ty.iter().fold(value, |value, ty| with_type(value, Some(ty)));
        let then = match pattern {
            Pat::Ident(variable) if is_inline => {
                let accesses = self.program.accesses_in(&body);
                self.program.inline_accesses.insert(scope, accesses);
                self.arm(&value, &parse_quote!(_), [].iter(), |this| {
                    this.bindings.push(Binding::new(
                        &variable.ident,
                        Bound::Term(value.clone()),
                        None,
                    ));
                    rest(this)
                })
            }
            _ => self.arm(&value, pattern, [].iter(), rest),
        };
        Rule::Valued(Box::new(Valued { scope, ty, body, then, is_inline, call: None }))
    }

    pub fn yielding(&mut self, id: usize, value: &Expr) -> Option<Rule> {
        let at = self.statements.open_blocks.iter().rposition(|block| block.id == id)?;
        let ty = self.statements.open_blocks[at].ty.clone();
        if ty.as_ref().is_none_or(crate::types::borrows) {
            let borrowed = self.borrowed_variables(value);
            self.statements.open_blocks[at].borrowed.extend(borrowed);
        }
        let value = self.value_of_type(value, ty.as_ref());
        let learnt = self.with_own_type(value.clone()).facts.ty;
        let block = &mut self.statements.open_blocks[at];
        let unit = || value.facts.is_message.then(|| parse_quote!(()));
        block.found = block.found.take().or(learnt.as_deref().cloned()).or_else(unit);
        Some(Rule::Yield(block.scope, value))
    }
}

fn is_join(source: &Expr) -> bool {
    match syntax::unwrap(source) {
        Expr::Await(waiting) => is_join(&waiting.base),
        Expr::Macro(call) => call.mac.path.segments.last().is_some_and(|it| it.ident == "join"),
        other => application(other).is_some_and(|(name, _)| name == "join_all"),
    }
}

/// Drops the result as a statement does, so that `rustc` warns if its type must be used.
fn ignoring(arm: Arm, result: &Term) -> Arm {
    let is_result = |ty: &Type| name_of_type(ty).is_some_and(|name| name == "Result");
    if !result.facts.ty.as_deref().is_some_and(|ty| is_result(ty) || !is_plain(ty)) {
        return arm;
    }
    let name = proc_macro2::Ident::new("__ignored", result.span);
    let dropped = Term::atom(quote_spanned!(result.span=> __asm::typed(#name)), result.span);
    Arm {
        pattern: quote!(#name),
        binds: true,
        body: Rule::Block(vec![Rule::Do(dropped), arm.body]),
        ..arm
    }
}
