//! Rules. Named ones are inlined, and `if let` becomes `match`.

use proc_macro2::{Ident, Span};
use syn::spanned::Spanned;
use syn::{Expr, Pat, parse_quote};

use super::calls::call_identity;
use super::guards::{connective, short_circuit};
use super::scope::Resolved;
use super::typing::typed;
use super::{Lowering, Meaning};
use crate::model::{Arm, Rule, Scope, Term, Title};
use crate::syntax::{self, DeclarationKind, application, ungroup};
use crate::tokens::name_of;

const BARE_QUERY: &str = "a query on its own is not a rule; `issue query;` sends it and does not \
    wait, and `match query { _ => { .. } }` waits for its reply";

impl Lowering<'_> {
    pub fn block(&mut self, rules: &[syntax::Rule]) -> Rule {
        self.sequence(&rules.iter().map(|rule| (None, rule)).collect::<Vec<_>>())
    }

    fn sequence(&mut self, rules: &[(Option<&String>, &syntax::Rule)]) -> Rule {
        Rule::Block(self.scoped(|this| {
            let mut lowered = Vec::new();
            for (index, (title, rule)) in rules.iter().enumerate() {
                let takes_rest = this.takes_rest(rule);
                let rest = &rules[index + 1..];
                // Whoever writes one `let` after another expects them to happen in turn.
                if !matches!(rules[..index].last(), Some((_, syntax::Rule::Let { .. }))) {
                    this.lints.advanced.clear();
                }
                let rule = this
                    .descend(Span::call_site, |this| {
                        this.statement(|this| this.apart(|this| this.rule(rule, rest)))
                    })
                    .flatten();
                lowered.extend(rule.map(|rule| match title {
                    Some(title) => Rule::Titled(Title::Words(title.to_string()), rule.into()),
                    None => rule,
                }));
                if takes_rest {
                    break;
                }
            }
            lowered
        }))
    }

    /// Whether the rest of the block is an arm of the rule.
    fn takes_rest(&self, rule: &syntax::Rule) -> bool {
        match rule {
            syntax::Rule::Let { otherwise, .. } => otherwise.is_some() || self.is_in_order(),
            syntax::Rule::Await { pattern, .. }
            | syntax::Rule::Join { pattern, .. }
            | syntax::Rule::Valued { pattern, .. } => !matches!(pattern, Pat::Wild(_)),
            rule => matches!(rule, syntax::Rule::Items { .. } | syntax::Rule::Earlier { .. }),
        }
    }

    /// Rules that may not run.
    pub fn branch(&mut self, lower: impl FnOnce(&mut Self) -> Rule) -> Rule {
        let in_force = self.calls.in_force.len();
        let stale = self.lints.stale.len();
        let rule = lower(self);
        self.calls.in_force.truncate(in_force);
        self.lints.stale.truncate(stale);
        rule
    }

    fn rule(
        &mut self,
        rule: &syntax::Rule,
        rest: &[(Option<&String>, &syntax::Rule)],
    ) -> Option<Rule> {
        let rest = if self.takes_rest(rule) { rest } else { &[] };
        let then = |this: &mut Self| this.sequence(rest);
        match rule {
            syntax::Rule::Await { pause, pattern, source, text, is_ignored } => {
                Some(self.awaiting((pause, text), (pattern, *is_ignored), source, then))
            }
            syntax::Rule::Join { pause, pattern, text, start } => {
                Some(self.join((pause, text), pattern, start, then))
            }
            syntax::Rule::Part(source) => self.part(source),
            syntax::Rule::Earlier { copy, variable, are_reads } => {
                Some(self.earlier((copy, variable), *are_reads, then))
            }
            syntax::Rule::Select(pause, arms) => self.select(pause, arms),
            syntax::Rule::Valued { id, span, pattern, ty, body, is_inline } => {
                let body = |this: &mut Self| this.block(body);
                Some(self.valued((*id, *span, *is_inline), (pattern, ty.as_deref()), body, then))
            }
            syntax::Rule::Yield(id, value) => self.yielding(*id, value),
            syntax::Rule::Items { rest: name, sort, ty, range, is_left_early } => {
                Some(self.items((name, *sort, *is_left_early), ty.as_deref(), range, then))
            }
            syntax::Rule::Return(span, value) => self.returning(*span, value.as_ref()),
            syntax::Rule::Spawn(call) => self.spawn(call),
            syntax::Rule::Leave { span, .. }
                if self.is_in_async_block()
                    && self.is_in_order()
                    && self.statements.labels.is_empty() =>
            {
                self.errors.at(*span, super::sequences::LEAVES_BLOCK);
                None
            }
            syntax::Rule::Leave { value: Some(value), .. } => {
                self.errors.over(
                    value,
                    "only a `loop` of a process whose value is used can `break` with one",
                );
                None
            }
            syntax::Rule::Update { target, value, .. } if self.is_in_order() => {
                self.assignment_statement(target, value)
            }
            syntax::Rule::Sum(sum) if self.is_in_order() => self.sum_statement(sum),
            syntax::Rule::Update { target, value, equals } => self.update(target, value, *equals),
            syntax::Rule::Seq(_, statements) if self.is_in_order() => Some(self.block(statements)),
            syntax::Rule::Seq(span, statements) => Some(self.seq(*span, statements)),
            syntax::Rule::Par(rules) => self.parallel(|this| Some(this.block(rules))),
            syntax::Rule::Repeat { span, label, sort, body, .. } => {
                self.repetition(*span, label.as_ref(), sort, body)
            }
            syntax::Rule::Leave { span, label, continues, .. } => {
                self.leave(*span, label.as_ref(), *continues)
            }
            syntax::Rule::Let { pattern, ty, term, otherwise: None } if self.is_in_order() => {
                let matching = self.matching(term, [pattern]);
                let ty = ty.as_deref().map(|ty| matching.ty(ty));
                Some(self.variable(
                    &matching.pattern(pattern),
                    ty.as_ref(),
                    &matching.term(term),
                    then,
                ))
            }
            syntax::Rule::Sum(sum) => self.sum(sum),
            syntax::Rule::Issue(query) => self.query(query, "be issued").map(Rule::Issue),
            syntax::Rule::Fail(span, why) => Some(Rule::Fail(*span, Some(why.value()))),
            syntax::Rule::Block(rules) => Some(self.block(rules)),
            syntax::Rule::If { arms, otherwise } => {
                Some(self.branch(|this| this.conditional(arms, otherwise)))
            }
            syntax::Rule::Match { term, arms } => {
                let matching = self.matching(term, arms.iter().map(|arm| &arm.pattern));
                let term = self.term(&matching.term(term));
                arms.iter()
                    .rev()
                    .skip(1)
                    .filter(|arm| arm.guard.is_none())
                    .for_each(|arm| self.forbid_static(&arm.pattern));
                Some(self.held(term, arms.iter().map(|arm| &arm.pattern), |this, term| {
                    let arms = arms.iter().map(|arm| {
                        this.arm(&term, &matching.pattern(&arm.pattern), arm.guard.iter(), |this| {
                            this.block(&arm.body)
                        })
                    });
                    Rule::Match { arms: arms.collect(), term }
                }))
            }
            syntax::Rule::Forall { header, body } => {
                let is_in_order = self.is_in_order();
                self.parallel(|this| {
                    let rule =
                        this.forall((&header.ranges, is_in_order), header.guard.as_ref(), body);
                    header.parallel.inspect(|attribute| this.share_out(*attribute, &rule));
                    Some(rule)
                })
            }
            syntax::Rule::Choose { header, body, otherwise } => {
                Some(self.choose(header, body, otherwise))
            }
            syntax::Rule::Let { pattern, ty, term, otherwise: None } => {
                self.abbreviate(pattern, ty.as_deref(), term);
                None
            }
            syntax::Rule::Let { pattern, ty, term, otherwise: Some(otherwise) } => {
                let matching = self.matching(term, [pattern]);
                let ty = ty.as_deref().map(|ty| matching.ty(ty));
                let term = ty.iter().fold(self.term(&matching.term(term)), typed);
                Some(self.two_arms(term, (&matching.pattern(pattern), Vec::new()), then, |this| {
                    this.block(otherwise)
                }))
            }
            syntax::Rule::Call(call) | syntax::Rule::Tail(call) => self.call_statement(call),
        }
    }

    fn call_statement(&mut self, call: &Expr) -> Option<Rule> {
        match syntax::unwrap(call) {
            Expr::Await(_) => Some(Rule::Do(self.term(call))),
            _ if self.is_in_process() && syntax::is_panic(call) => {
                Some(Rule::Block(vec![Rule::Do(self.term(call)), Rule::Unreachable(None)]))
            }
            _ if self.is_in_order() && self.is_for_rust(call) => {
                self.statements.starts_statement = true;
                Some(Rule::Do(self.term(call)))
            }
            Expr::MethodCall(_) => self.method_calls(call),
            Expr::Path(path)
                if self.is_in_process()
                    && path.path.is_ident("fail")
                    && !self.vocabulary.contains_key("fail") =>
            {
                Some(Rule::Fail(path.span(), None))
            }
            _ if self.is_in_order() => self.rule_statement(call, 0),
            _ => self.rule_call(call),
        }
    }

    fn conditional(
        &mut self,
        written: &[(Expr, Vec<syntax::Rule>)],
        last: &[syntax::Rule],
    ) -> Rule {
        let mut arms = Vec::new();
        for (index, (condition, body)) in written.iter().enumerate() {
            let Some((binding, guards)) = let_chain(condition) else {
                let guard = self.apart(|this| this.condition(condition));
                let body = self.branch(|this| {
                    this.note_decided(&guard, true);
                    this.block(body)
                });
                self.note_decided(&guard, false);
                arms.push((guard, body));
                continue;
            };
            let matching = self.matching(&binding.expr, [&*binding.pat]);
            let term = self.apart(|this| this.term(&matching.term(&binding.expr)));
            let rest = |this: &mut Self| {
                let rest = |this: &mut Self| this.conditional(&written[index + 1..], last);
                this.descend(|| binding.span(), rest).unwrap_or(Rule::SKIP)
            };
            let otherwise = self.two_arms(
                term,
                (&matching.pattern(&binding.pat), guards),
                |this| this.block(body),
                rest,
            );
            return Rule::If { arms, otherwise: otherwise.into() };
        }
        Rule::If { arms, otherwise: self.branch(|this| this.block(last)).into() }
    }

    fn two_arms(
        &mut self,
        term: Term,
        (pattern, guards): (&Pat, Vec<&Expr>),
        body: impl FnOnce(&mut Self) -> Rule,
        otherwise: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        self.held(term, [pattern].into_iter(), |this, term| {
            let matched = this.arm(&term, pattern, guards.into_iter(), body);
            let otherwise = this.arm(&term, &parse_quote!(_), [].iter(), otherwise);
            Rule::Match { term, arms: vec![matched, otherwise] }
        })
    }

    pub fn arm<'e>(
        &mut self,
        term: &Term,
        written: &Pat,
        guards: impl Iterator<Item = &'e Expr>,
        body: impl FnOnce(&mut Self) -> Rule,
    ) -> Arm {
        // Rust tries a guard once for each alternative that matches, with other bindings each time.
        let has_alternatives = crate::tokens::canonical_text(written).contains('|');
        let scope = self.open_scope(if has_alternatives {
            Scope::Loop { bounds: None }
        } else {
            Scope::Once
        });
        let pattern = self.pattern(written, scope, term.facts.is_place && !self.is_in_order());
        let mut guards = guards.peekable();
        self.declare_variables(written, &pattern, term, guards.peek().is_some());
        let guard = self.scoped(|this| {
            this.bind_pattern(&pattern, scope, term);
            let guard = guards
                .map(|guard| this.apart(|this| this.condition(guard)))
                .collect::<Vec<_>>()
                .into_iter()
                .reduce(|a, b| {
                    if this.is_in_process() {
                        short_circuit(parse_quote!(&&), [a, b])
                    } else {
                        connective(false, b.span, [a, b])
                    }
                });
            guard.map(|guard| (scope, guard))
        });
        self.scoped(|this| {
            let scope = this.open_scope(Scope::Once);
            this.bind_pattern(&pattern, scope, term);
            let body = this.branch(|this| {
                this.note_decided(term, true);
                guard.iter().for_each(|(_, guard)| this.note_decided(guard, true));
                body(this)
            });
            Arm {
                binds: pattern.binds(),
                variables: pattern.renamed(),
                pattern: pattern.tokens,
                guard,
                scope,
                body,
            }
        })
    }

    /// Whether a statement is a term, and no call of a rule or a mistaken one.
    fn is_for_rust(&mut self, call: &Expr) -> bool {
        match syntax::unwrap(call) {
            Expr::Call(call) => match syntax::plain_name(&call.func) {
                Some(name) if self.vocabulary.contains_key(&name_of(name)) => false,
                Some(name) if self.binding_of(name).is_some() => true,
                Some(name) => !["skip", "fail", "issue", "until"].iter().any(|it| name == it),
                None => true,
            },
            Expr::MethodCall(method) => {
                let is_named =
                    application(syntax::root_of(&method.receiver)).is_some_and(|(name, _)| {
                        self.binding_of(name).is_some()
                            || self.vocabulary.contains_key(&name_of(name))
                                && self.dynamic_symbol(name).is_none()
                    });
                self.starts_at_variable(call)
                    || !is_named
                    || crate::std_methods::deferred(method).is_none()
            }
            Expr::Index(index) => syntax::reply_location(&index.index).is_none(),
            other => !matches!(other, Expr::Path(_) | Expr::Lit(_) | Expr::Binary(_)),
        }
    }

    pub fn rule_call(&mut self, call: &Expr) -> Option<Rule> {
        let Some((name, arguments)) = application(call) else {
            let message = match ungroup(call) {
                Expr::Index(index) if syntax::reply_location(&index.index).is_some() => BARE_QUERY,
                _ => "expected a rule, such as `x := term;`, `issue query;` or `if guard { .. }`",
            };
            self.errors.over(call, message);
            return None;
        };
        if !self.is_callable(name, arguments.len()) {
            match (name.to_string().as_str(), &arguments[..]) {
                ("skip", []) => return None,
                ("fail", []) => return Some(Rule::Fail(name.span(), None)),
                ("issue", [query]) => return self.query(query, "be issued").map(Rule::Issue),
                _ => {}
            }
        }
        let message = match self.resolve(name) {
            Resolved::Declared(Meaning::Rule(index)) => {
                let arguments = self.lazy_arguments(index, name, &arguments)?;
                // Running a rule twice in parallel is running it once.
                let fingerprint = call_identity(index, &arguments);
                if self.calls.in_force.contains(&fingerprint) {
                    return None;
                }
                let before = (self.counts.places, self.counts.repeatable);
                let body = self.inline_rule(index, arguments, name.span());
                // Each call has its own sums, choices and `must_vary` queries.
                self.calls.in_force.extend(
                    (before == (self.counts.places, self.counts.repeatable)).then_some(fingerprint),
                );
                return Some(Rule::Titled(Title::Call(name_of(name)), body.into()));
            }
            Resolved::Declared(Meaning::External(_)) if self.inside.is_some() => {
                format!(
                    "a query on its own does nothing; `{name}(..).await;` waits for its reply, and `issue {name}(..);` does not"
                )
            }
            Resolved::Declared(Meaning::External(_)) => BARE_QUERY.into(),
            Resolved::Declared(Meaning::Process(_)) => {
                format!(
                    "`{name}` is a process; `spawn {name}(..);` starts it, and in another process `{name}(..).await;` runs it to its end"
                )
            }
            Resolved::Unknown if name == "until" && self.inside.is_some() => {
                "write `until(..).await;`".into()
            }
            Resolved::Declared(Meaning::Broken) => return None,
            Resolved::Declared(_) | Resolved::Binding(_)
                if self
                    .inside
                    .is_some_and(|it| self.program.processes.list[it.process].result.is_none()) =>
            {
                format!(
                    "`{name}` is a term, not a rule; an update is written `{name} := term;`, and to return it, declare a result with `: Type` before the body"
                )
            }
            Resolved::Declared(_) | Resolved::Binding(_) => {
                format!("`{name}` is a term, not a rule; an update is written `{name} := term;`")
            }
            Resolved::Unknown => {
                self.unknown(name, "rule");
                return None;
            }
        };
        self.errors.at(name.span(), message);
        None
    }

    /// Inside its own body, where it cannot be called, a rule's name is the built-in one.
    fn is_callable(&self, name: &Ident, arguments: usize) -> bool {
        matches!(self.vocabulary.get(&name_of(name)), Some(&(Meaning::Rule(index), _))
            if self.declarations[index].parameters.len() == arguments && self.calls.inlining.last() != Some(&index))
    }

    pub fn inline_rule(&mut self, index: usize, arguments: Vec<Term>, call: Span) -> Rule {
        let DeclarationKind::Rule(body) = &self.declarations[index].kind else { return Rule::SKIP };
        let body: Vec<_> = body.iter().map(|(title, rule)| (Some(title), rule)).collect();
        self.inline(index, arguments, call, |this| this.sequence(&body)).unwrap_or(Rule::SKIP)
    }
}

/// `let pattern = term && a && b`.
fn let_chain(condition: &Expr) -> Option<(&syn::ExprLet, Vec<&Expr>)> {
    let mut links = syntax::links(condition);
    let Expr::Let(binding) = ungroup(links.remove(0)) else { return None };
    Some((binding, links))
}
