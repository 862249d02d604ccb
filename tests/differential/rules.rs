//! The reference semantics of rules.

use asm_runtime::FailureKind;

use crate::ast::{PARAMETER, Pattern, Rule, Term, Value};
use crate::reference::{
    Outcome, Picks, Sort, State, Stuck, Tuple, Valued, View, apply, both, read,
};
use crate::substitution::Substitution;

impl Outcome {
    fn update(&mut self, sort: Sort, (location, value): (Tuple, Value)) {
        let earlier = self.sorts.insert(location.clone(), sort);
        if sort == Sort::Sum {
            self.updates.retain(|other| other.0 != location);
        }
        let differs = self.updates.iter().any(|other| other.0 == location && other.1 != value);
        if differs || earlier.is_some_and(|earlier| earlier != sort || sort == Sort::Seq) {
            self.failures.push(FailureKind::Clash);
        }
        self.updates.insert((location, value));
    }
}

impl View<'_> {
    /// A rule reaches these terms and needs `value`.
    fn need<'t, T>(
        self,
        terms: impl IntoIterator<Item = &'t Term>,
        value: Valued<T>,
        outcome: &mut Outcome,
    ) -> Option<T> {
        for term in terms {
            self.caused(term, false, false, &mut outcome.caused);
            self.announced(term, &mut outcome.announced);
        }
        match value {
            Err(Stuck::Pending) => outcome.is_waiting = true,
            Err(Stuck::Fault) => outcome.failures.push(FailureKind::Fault),
            Ok(_) => {}
        }
        value.ok()
    }

    fn holds(self, guard: &Term, outcome: &mut Outcome) -> Option<bool> {
        Some(self.need([guard], self.value(guard), outcome)? == Value::Bool(true))
    }

    /// `None` only means that the rule went no further.
    fn run(self, rule: &Rule, outcome: &mut Outcome) -> Option<()> {
        match rule {
            Rule::Update(location, value) => {
                let update = both(self.tuple(location), self.value(value));
                let update = self.need(location.1.iter().chain([value]), update, outcome)?;
                outcome.update(Sort::Update, update);
            }
            Rule::Sum(location, value) => {
                let sum = both(self.tuple(location), self.value(value));
                let (location, value) =
                    self.need(location.1.iter().chain([value]), sum, outcome)?;
                let so_far = outcome.updates.iter().find(|other| other.0 == location);
                let sum =
                    apply("+", so_far.map_or(read(self.state, &location), |other| other.1), value);
                let sum = self.need([], sum.ok_or(Stuck::Fault), outcome)?;
                outcome.update(Sort::Sum, (location, sum));
            }
            Rule::Par(rule) => self.run(rule, outcome)?,
            Rule::Seq(statements) => {
                let mut written = State::new();
                statements.iter().try_for_each(|it| self.statement(it, &mut written, outcome))?;
                written.into_iter().for_each(|update| outcome.update(Sort::Seq, update));
            }
            Rule::Issue(term) => {
                let Term::Ask(query, location) = term else { panic!("{term:?} is not a query") };
                self.caused(term, false, true, &mut outcome.caused);
                self.announced(term, &mut outcome.announced);
                self.need([], self.request(query, location.as_ref()), outcome);
            }
            Rule::Fail => outcome.failures.push(FailureKind::Fail),
            Rule::If(guard, branches) => {
                self.run(&branches[usize::from(!self.holds(guard, outcome)?)], outcome)?
            }
            Rule::Block(rules) => rules.iter().for_each(|rule| _ = self.run(rule, outcome)),
            Rule::Let(name, term, rest) => {
                self.run(&Substitution(name, term).rule(rest), outcome)?
            }
            Rule::Call(index, argument) => self.run(
                &Substitution(PARAMETER, argument).rule(&self.program.rules[*index]),
                outcome,
            )?,
            Rule::Forall(range, body) => {
                let instances = self.need(
                    [],
                    self.instances(range, |substitution| substitution.rule(body)),
                    outcome,
                )?;
                self.run(&Rule::Block(instances), outcome)?;
            }
            Rule::Choose(place, range, guard, branches) => {
                let guard = guard.clone().unwrap_or(Term::Literal(Value::Bool(true)));
                let instances =
                    self.instances(range, |it| (it.term(&guard), it.rule(&branches[0])));
                let instances = self.need([], instances, outcome)?;
                let holds: Vec<_> =
                    instances.iter().map(|(guard, _)| self.holds(guard, outcome)).collect();
                let holds = holds.into_iter().collect::<Option<Vec<_>>>()?;
                let bodies = instances.iter().zip(holds).filter(|(_, holds)| *holds);
                let bodies: Vec<_> = bodies.map(|((_, body), _)| body).collect();
                let place = self.tuple(place).unwrap();
                match self.picks.get(&place) {
                    _ if bodies.is_empty() => self.run(&branches[1], outcome)?,
                    Some(index) => self.run(bodies[*index], outcome)?,
                    None => outcome.open_choice = Some((place, bodies.len())),
                }
            }
            Rule::Match(term, arms) => {
                let value = self.need([term], self.value(term), outcome)?;
                for (pattern, guard, body) in arms {
                    let name = match (pattern, value) {
                        (Pattern::Any, _) => "",
                        (Pattern::OneOf(values), Value::Int(value)) if values.contains(&value) => {
                            ""
                        }
                        (Pattern::Bind(name), _) | (Pattern::Some(name), Value::Int(_)) => name,
                        _ => continue,
                    };
                    let binding = Substitution(name, &Term::Literal(value));
                    if guard
                        .as_ref()
                        .map_or(Some(true), |guard| self.holds(&binding.term(guard), outcome))?
                    {
                        return self.run(&binding.rule(body), outcome);
                    }
                }
            }
        }
        Some(())
    }

    /// `None` if it waits or fails.
    fn statement(self, rule: &Rule, written: &mut State, outcome: &mut Outcome) -> Option<()> {
        let state = self.state.clone().into_iter().chain(written.clone()).collect();
        let (now, mut own) = (View { state: &state, ..self }, Outcome::default());
        match rule {
            Rule::Block(rules) => {
                return rules.iter().try_for_each(|it| self.statement(it, written, outcome));
            }
            Rule::If(guard, branches) => {
                let branch = &branches[usize::from(!now.holds(guard, outcome)?)];
                return self.statement(branch, written, outcome);
            }
            _ => now.run(rule, &mut own),
        };
        let succeeds = !own.is_waiting && own.failures.is_empty();
        outcome.caused.extend(own.caused);
        outcome.announced.extend(own.announced);
        outcome.failures.extend(own.failures);
        outcome.is_waiting |= own.is_waiting;
        succeeds.then(|| written.extend(own.updates))
    }

    /// One for each way to make the choices that are not picked yet.
    pub fn outcomes(self) -> Vec<(Picks, Outcome)> {
        let mut outcome = Outcome::default();
        self.run(&self.program.main, &mut outcome);
        let Some((place, count)) = outcome.open_choice else {
            return vec![(self.picks.clone(), outcome)];
        };
        let with = |index| self.picks.clone().into_iter().chain([(place.clone(), index)]).collect();
        (0..count).flat_map(|index| View { picks: &with(index), ..self }.outcomes()).collect()
    }
}
