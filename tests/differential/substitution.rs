//! Abbreviations and bound variables, by literal substitution.

use crate::ast::{Applied, Pattern, Range, Rule, Term};

/// Replaces a variable by a term that has no free variable.
pub struct Substitution<'a>(pub &'a str, pub &'a Term);

impl Substitution<'_> {
    fn applied(&self, (name, arguments): &Applied) -> Applied {
        (name, arguments.iter().map(|argument| self.term(argument)).collect())
    }

    fn pair(&self, sides: &[Term; 2]) -> Box<[Term; 2]> {
        sides.each_ref().map(|side| self.term(side)).into()
    }

    fn range(&self, range: &Range) -> Range {
        Range { variable: range.variable.clone(), end: self.term(&range.end) }
    }

    pub fn term(&self, term: &Term) -> Term {
        match term {
            Term::Variable(name) if name == self.0 => self.1.clone(),
            Term::Literal(_) | Term::Variable(_) => term.clone(),
            Term::Read(location) => Term::Read(self.applied(location)),
            Term::Ask(query, location) => {
                Term::Ask(self.applied(query), location.as_ref().map(|it| self.applied(it)))
            }
            Term::Derived(index, argument) => Term::Derived(*index, self.term(argument).into()),
            Term::Strict(operator, sides) => Term::Strict(operator, self.pair(sides)),
            Term::If(parts) => Term::If(parts.each_ref().map(|part| self.term(part)).into()),
            Term::Not(operand) => Term::Not(self.term(operand).into()),
            Term::Unwrap(operand) => Term::Unwrap(self.term(operand).into()),
            Term::Kleene(deciding, sides) => Term::Kleene(*deciding, self.pair(sides)),
            Term::Timing(word, sides) => Term::Timing(word, self.pair(sides)),
            Term::Quorum(threshold, range, body) => {
                let body =
                    if range.variable == self.0 { body.clone() } else { self.term(body).into() };
                Term::Quorum(*threshold, self.range(range).into(), body)
            }
        }
    }

    /// No two rules bind the same name, so none of them shadows.
    pub fn rule(&self, rule: &Rule) -> Rule {
        let arm = |(pattern, guard, body): &(Pattern, Option<Term>, Rule)| {
            (pattern.clone(), guard.as_ref().map(|guard| self.term(guard)), self.rule(body))
        };
        match rule {
            Rule::Update(location, value) => Rule::Update(self.applied(location), self.term(value)),
            Rule::Sum(location, value) => Rule::Sum(self.applied(location), self.term(value)),
            Rule::Seq(rules) => Rule::Seq(rules.iter().map(|rule| self.rule(rule)).collect()),
            Rule::Par(rule) => Rule::Par(self.rule(rule).into()),
            Rule::Issue(query) => Rule::Issue(self.term(query)),
            Rule::Fail => Rule::Fail,
            Rule::If(guard, branches) => Rule::If(
                self.term(guard),
                branches.each_ref().map(|branch| self.rule(branch)).into(),
            ),
            Rule::Block(rules) => Rule::Block(rules.iter().map(|rule| self.rule(rule)).collect()),
            Rule::Let(name, value, rest) => {
                Rule::Let(name.clone(), self.term(value), self.rule(rest).into())
            }
            Rule::Call(index, argument) => Rule::Call(*index, self.term(argument)),
            Rule::Forall(range, body) => Rule::Forall(self.range(range), self.rule(body).into()),
            Rule::Choose(place, range, guard, branches) => Rule::Choose(
                self.applied(place),
                self.range(range),
                guard.as_ref().map(|guard| self.term(guard)),
                branches.each_ref().map(|branch| self.rule(branch)).into(),
            ),
            Rule::Match(term, arms) => Rule::Match(self.term(term), arms.iter().map(arm).collect()),
        }
    }
}
