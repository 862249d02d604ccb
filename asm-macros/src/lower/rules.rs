//! Rules. Named ones are inlined, and `if let` becomes `match`.

use proc_macro2::Span;
use quote::quote;
use syn::spanned::Spanned;
use syn::{BinOp, Expr, Pat};

use super::abbreviations::call_fingerprint;
use super::guards::connective;
use super::symbols::{Resolved, typed};
use super::{Lowering, Meaning};
use crate::model::{Arm, Rule, Scope, Term};
use crate::syntax::{self, DeclarationKind, application, ungroup};

impl Lowering<'_> {
    fn block(&mut self, rules: &[syntax::Rule]) -> Rule {
        Rule::Block(self.scoped(|this| {
            rules
                .iter()
                .filter_map(|rule| this.descend(Span::call_site, |this| this.rule(rule))?)
                .collect()
        }))
    }

    /// A block that may not run.
    fn branch(&mut self, rules: &[syntax::Rule]) -> Rule {
        let in_force = self.calls_in_force.len();
        let block = self.block(rules);
        self.calls_in_force.truncate(in_force);
        block
    }

    fn rule(&mut self, rule: &syntax::Rule) -> Option<Rule> {
        match rule {
            syntax::Rule::Update { target, value } => {
                let (location, value) =
                    (self.dynamic_location(target, "be updated"), self.term(value));
                let location = location?;
                self.updates += 1;
                let value = typed(value, &self.program.symbols[location.symbol].ty);
                Some(Rule::Update { id: self.updates, location, value })
            }
            syntax::Rule::Issue(query) => self.query(query, "be issued").map(Rule::Issue),
            syntax::Rule::Fail(span, why) => {
                Some(Rule::Fail(*span, why.as_ref().map(syn::LitStr::value)))
            }
            syntax::Rule::Block(rules) => Some(self.block(rules)),
            syntax::Rule::If { arms, otherwise } => Some(self.conditional(arms, otherwise)),
            syntax::Rule::Match { term, arms } => {
                let term = self.term(term);
                let arms = arms.iter().map(|arm| {
                    self.arm(&term, &arm.pattern, arm.guard.as_slice().iter(), &arm.body)
                });
                Some(Rule::Match { arms: arms.collect(), term })
            }
            syntax::Rule::Forall { pattern, range, body } => self.scoped(|this| {
                Some(Rule::Forall {
                    over: this.binder(pattern, range).into(),
                    body: this.branch(body).into(),
                })
            }),
            syntax::Rule::Let { name, ty, term } => {
                let term = ty.iter().fold(self.guard(term), typed);
                let shared = self.share(term);
                self.bind(name, shared);
                None
            }
            syntax::Rule::Call(call) => self.rule_call(call),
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
                arms.push((self.guard(condition), self.branch(body)));
                continue;
            };
            let term = self.term(&binding.expr);
            let matched = self.arm(&term, &binding.pat, guards.into_iter(), body);
            let rest = self
                .descend(|| binding.span(), |this| this.conditional(&written[index + 1..], last));
            let scope = self.open_scope(Scope::Once);
            let rest = Arm {
                pattern: quote!(_),
                binds: false,
                guard: None,
                scope,
                body: rest.unwrap_or(Rule::SKIP),
            };
            return Rule::If {
                arms,
                otherwise: Rule::Match { term, arms: vec![matched, rest] }.into(),
            };
        }
        Rule::If { arms, otherwise: self.branch(last).into() }
    }

    fn arm<'e>(
        &mut self,
        term: &Term,
        written: &Pat,
        guards: impl Iterator<Item = &'e Expr>,
        body: &[syntax::Rule],
    ) -> Arm {
        // Rust tries a guard once for each alternative that matches, with other bindings each time.
        let has_alternatives = crate::tokens::canonical_text(written).contains('|');
        let scope = self.open_scope(if has_alternatives {
            Scope::Loop { bounds: None }
        } else {
            Scope::Once
        });
        let pattern = self.pattern(written, scope, term.facts.is_place);
        let guard = self.scoped(|this| {
            this.bind_pattern(&pattern, scope, term);
            let guard = guards
                .map(|guard| this.guard(guard))
                .reduce(|a, b| connective(false, b.span, [a, b]));
            guard.map(|guard| (scope, guard))
        });
        self.scoped(|this| {
            let scope = this.open_scope(Scope::Once);
            this.bind_pattern(&pattern, scope, term);
            Arm {
                binds: pattern.binds(),
                pattern: pattern.tokens,
                guard,
                scope,
                body: this.branch(body),
            }
        })
    }

    fn rule_call(&mut self, call: &Expr) -> Option<Rule> {
        let Some((name, arguments)) = application(call) else {
            let message = match ungroup(call) {
                Expr::Index(index) if syntax::reply_location(&index.index).is_some() => {
                    "a query on its own is not a rule; put `issue` before it"
                }
                _ => "expected a rule, such as `x := term;`, `issue query;` or `if guard { .. }`",
            };
            self.errors.over(call, message);
            return None;
        };
        let message = match self.resolve(name) {
            Resolved::Declared(Meaning::Rule(index)) => {
                let arguments = arguments.iter().map(|argument| self.guard(argument)).collect();
                let arguments =
                    self.arguments(name, &self.declarations[index].parameters, arguments)?;
                let arguments: Vec<_> =
                    arguments.into_iter().map(|argument| self.share(argument)).collect();
                // Running a rule twice in parallel is running it once.
                let fingerprint = call_fingerprint(index, &arguments);
                if self.calls_in_force.contains(&fingerprint) {
                    return None;
                }
                let body = self.inline_rule(index, arguments, name.span());
                self.calls_in_force.push(fingerprint);
                return Some(body);
            }
            Resolved::Declared(Meaning::External(_)) => {
                "a query on its own is not a rule; put `issue` before it".into()
            }
            Resolved::Declared(Meaning::Broken) => return None,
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

    pub fn inline_rule(&mut self, index: usize, arguments: Vec<Term>, call: Span) -> Rule {
        let DeclarationKind::Rule(body) = &self.declarations[index].kind else { return Rule::SKIP };
        let titled = |this: &mut Self| {
            let rules = body.iter().filter_map(|(title, rule)| {
                let rule = this.descend(Span::call_site, |this| this.rule(rule))??;
                Some(Rule::Titled(title.clone(), rule.into()))
            });
            Rule::Block(rules.collect())
        };
        self.inline(index, arguments, call, titled).unwrap_or(Rule::SKIP)
    }
}

/// `let pattern = term && a && b`.
fn let_chain(mut condition: &Expr) -> Option<(&syn::ExprLet, Vec<&Expr>)> {
    let mut guards = Vec::new();
    loop {
        match ungroup(condition) {
            Expr::Let(binding) => return Some((binding, guards.into_iter().rev().collect())),
            Expr::Binary(chain) if matches!(chain.op, BinOp::And(_)) => {
                guards.push(&*chain.right);
                condition = &chain.left;
            }
            _ => return None,
        }
    }
}
