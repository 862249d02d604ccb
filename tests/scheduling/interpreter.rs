//! Runs one process to its next pause, by walking its syntax.

use std::collections::{BTreeMap, HashMap};

use super::ast::{AUDITED, Arm, Expr, Program, SYMBOLS, Source, Statement};

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub symbols: [u32; SYMBOLS],
    pub cells: [u32; 2],
    pub list: Vec<u32>,
    pub last: Option<u32>,
    pub used: u32,
    pub halt: bool,
}

pub struct Fault;

#[derive(Clone, Copy)]
enum Todo<'a> {
    Begin(&'a Statement),
    /// Its pauses are over.
    Perform(&'a Statement),
    /// Makes the pauses of a term.
    Prepare(&'a Expr),
    /// Picks the branch that holds further pauses.
    Branch(&'a Expr),
    Keep(&'a Expr, &'a Expr),
    Wait(&'a Source, Option<&'a Expr>),
    /// The end of a call, and the term that gets its result.
    Caller(Option<&'a Expr>),
    Round(&'a Statement, u32),
    /// The end of an `async` block, with the name of its `select`, the arms, and the block's own.
    Block(u64, &'a [Arm], &'a Arm),
}

#[derive(Clone, Default)]
pub struct Task<'a> {
    todo: Vec<Todo<'a>>,
    numbers: BTreeMap<usize, u32>,
    lists: BTreeMap<usize, Vec<u32>>,
    /// The values of the terms that have paused.
    known: HashMap<*const Expr, u32>,
}

/// A source, with the value of its argument.
pub type Asked<'a> = (&'a Source, u32);

pub enum Stop<'a> {
    Await(Asked<'a>, Option<&'a Expr>),
    Select(&'a [Arm], Vec<Asked<'a>>),
    /// With the variable for the results.
    Join(usize, Vec<Asked<'a>>),
    End(u32),
}

/// A pause, by the time at which it began, and an arm.
pub type Waiter = (u64, usize);

pub enum Action<'a> {
    Issue(u32),
    Spawn(usize, u32),
    /// A `select` with an `async` arm begins: its name, the process as it is then, and its sources.
    Enter(u64, Task<'a>, &'a [Arm], Vec<Asked<'a>>),
}

pub struct Output<'a> {
    /// The last name that a pause has been given.
    pub time: u64,
    pub actions: Vec<Action<'a>>,
}

pub fn weigh(list: &[u32]) -> u32 {
    (1..).zip(list).map(|(weight, item)| weight * item).sum::<u32>() % 5
}

fn operands(term: &Expr) -> &[Expr] {
    match term {
        Expr::Cell(key) | Expr::Listed(key) | Expr::Mapped(key) => std::slice::from_ref(key),
        Expr::Sum(it)
        | Expr::Quotient(it)
        | Expr::Less(it)
        | Expr::Equal(it)
        | Expr::And(it)
        | Expr::Or(it) => &it[..],
        Expr::If(it) => &it[..],
        _ => &[],
    }
}

fn pauses(term: &Expr) -> bool {
    matches!(term, Expr::Await(_)) || operands(term).iter().any(pauses)
}

fn argument(source: &Source) -> Option<&Expr> {
    match source {
        Source::Query(argument, _) | Source::Call(_, argument) => Some(argument),
        Source::Timer | Source::Until(_) | Source::Block(..) => None,
    }
}

impl<'a> Task<'a> {
    pub fn new(program: &'a Program, process: usize, argument: u32) -> Self {
        let mut task = Self::default();
        task.enter(program, process, argument);
        task
    }

    fn enter(&mut self, program: &'a Program, process: usize, argument: u32) {
        let [parameter, list] = program.processes[process].variables;
        self.numbers.insert(parameter, argument);
        self.lists.insert(list, Vec::new());
        self.then(&program.processes[process].body);
    }

    fn then(&mut self, block: &'a [Statement]) {
        self.todo.extend(block.iter().rev().map(Todo::Begin));
    }

    pub fn give(&mut self, term: Option<&Expr>, value: u32) {
        self.known.extend(term.map(|term| (std::ptr::from_ref(term), value)));
    }

    pub fn take_arm(&mut self, arm: &'a Arm, value: u32) {
        self.numbers.insert(arm.variable, value);
        self.then(&arm.body);
    }

    pub fn bind(&mut self, variable: usize, value: u32) {
        self.numbers.insert(variable, value);
    }

    /// Each `select` in whose block it is, outermost first, with the place of that among what is to do.
    fn selects(&self) -> impl Iterator<Item = (usize, u64, &'a [Arm])> {
        self.todo.iter().enumerate().filter_map(|(at, todo)| match todo {
            Todo::Block(select, arms, _) => Some((at, *select, *arms)),
            _ => None,
        })
    }

    pub fn is_in(&self, select: u64) -> bool {
        self.selects().any(|(_, own, _)| own == select)
    }

    /// The outermost `until` arm that holds, of a `select` around the one with this name.
    pub fn interruption(&self, within: u64, state: &State) -> Result<Option<Waiter>, Fault> {
        for (_, select, arms) in self.selects().take_while(|(_, select, _)| *select != within) {
            if let Some(arm) = self.holding(arms.iter().map(|arm| &arm.source), state)? {
                return Ok(Some((select, arm)));
            }
        }
        Ok(None)
    }

    /// Leaves the block of a `select` for another of its arms.
    pub fn leave(&mut self, (select, arm): Waiter, value: u32) {
        let (at, _, arms) = self.selects().find(|(_, own, _)| *own == select).unwrap();
        self.todo.truncate(at);
        self.take_arm(&arms[arm], value);
    }

    /// Before a pause sends anything. Says whether an `until` arm around it has won.
    fn is_stopped(&mut self, state: &State) -> Result<bool, Fault> {
        let winner = self.interruption(u64::MAX, state)?;
        winner.into_iter().for_each(|winner| self.leave(winner, 0));
        Ok(winner.is_some())
    }

    pub fn late(&self, arm: &'a Arm, value: u32) -> Option<Self> {
        let mut task = Self { todo: Vec::new(), ..self.clone() };
        task.numbers.insert(arm.variable, value);
        task.then(arm.late.as_ref()?);
        Some(task)
    }

    pub fn value(&self, term: &Expr, state: &State) -> Result<u32, Fault> {
        let value = |term| self.value(term, state);
        Ok(match term {
            Expr::Await(_) => self.known[&std::ptr::from_ref(term)],
            Expr::And(_) | Expr::Or(_) | Expr::If(_) if operands(term)[1..].iter().any(pauses) => {
                self.known[&std::ptr::from_ref(term)]
            }
            Expr::Audited(term) => AUDITED + value(term)?,
            Expr::Number(number) => *number,
            Expr::Variable(id) => self.numbers[id],
            Expr::Symbol(id) => state.symbols[*id],
            Expr::Cell(key) | Expr::Listed(key) | Expr::Mapped(key) => {
                state.cells[value(key)? as usize % 2]
            }
            Expr::Last => state.last.unwrap_or(0),
            Expr::Length => state.list.len() as u32,
            Expr::OwnSum(id) => weigh(&self.lists[id]),
            Expr::Sum(it) => (value(&it[0])? + value(&it[1])?) % 5,
            Expr::Quotient(it) => value(&it[0])?.checked_div(value(&it[1])?).ok_or(Fault)?,
            Expr::Less(it) => (value(&it[0])? < value(&it[1])?).into(),
            Expr::Equal(it) => (value(&it[0])? == value(&it[1])?).into(),
            Expr::And(it) => (value(&it[0])? == 1 && value(&it[1])? == 1).into(),
            Expr::Or(it) => (value(&it[0])? == 1 || value(&it[1])? == 1).into(),
            Expr::If(it) => value(&it[2 - value(&it[0])? as usize])?,
        })
    }

    /// The first source that is a condition and holds.
    pub fn holding(
        &self,
        sources: impl Iterator<Item = &'a Source>,
        state: &State,
    ) -> Result<Option<usize>, Fault> {
        for (index, source) in sources.enumerate() {
            if matches!(source, Source::Until(condition) if self.value(condition, state)? == 1) {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    fn asked(&self, source: &'a Source, state: &State) -> Result<Asked<'a>, Fault> {
        Ok((source, argument(source).map_or(Ok(0), |argument| self.value(argument, state))?))
    }

    pub fn run(
        &mut self,
        program: &'a Program,
        state: &mut State,
        output: &mut Output<'a>,
    ) -> Result<Stop<'a>, Fault> {
        while let Some(todo) = self.todo.pop() {
            match todo {
                Todo::Begin(statement) => self.begin(statement),
                Todo::Prepare(term) => self.prepare(term),
                Todo::Branch(term) => {
                    let (head, operands) = (self.value(&operands(term)[0], state)?, operands(term));
                    let taken = match (term, head) {
                        (Expr::And(_), 0) | (Expr::Or(_), 1) => {
                            self.give(Some(term), head);
                            continue;
                        }
                        (Expr::If(_), 0) => &operands[2],
                        _ => &operands[1],
                    };
                    self.todo.extend([Todo::Keep(term, taken), Todo::Prepare(taken)]);
                }
                Todo::Keep(term, taken) => self.give(Some(term), self.value(taken, state)?),
                Todo::Wait(Source::Call(process, argument), term) => {
                    self.todo.push(Todo::Caller(term));
                    self.enter(program, *process, self.value(argument, state)?);
                }
                Todo::Wait(..) if self.is_stopped(state)? => {}
                Todo::Block(_, _, arm) => {
                    let Source::Block(_, value) = &arm.source else {
                        unreachable!("it is a block")
                    };
                    self.take_arm(arm, self.value(value, state)?);
                }
                Todo::Wait(source, _) if self.holding([source].into_iter(), state)?.is_some() => {}
                Todo::Wait(source, term) => {
                    return Ok(Stop::Await(self.asked(source, state)?, term));
                }
                Todo::Caller(_) => unreachable!("a process with a result returns one"),
                Todo::Round(statement @ Statement::For(id, count, body), round)
                    if round < *count =>
                {
                    self.numbers.insert(*id, round);
                    self.todo.push(Todo::Round(statement, round + 1));
                    self.then(body);
                }
                Todo::Round(..) => {}
                Todo::Perform(statement) => {
                    if let Some(stop) = self.perform(statement, state, output)? {
                        return Ok(stop);
                    }
                }
            }
        }
        Ok(Stop::End(0))
    }

    fn begin(&mut self, statement: &'a Statement) {
        use Statement::*;
        self.todo.push(if let Pause(source) = statement {
            Todo::Wait(source, None)
        } else {
            Todo::Perform(statement)
        });
        if let Let(_, term)
        | Assign(_, term)
        | Set(_, term)
        | SetCell(_, term)
        | SetMirrored(_, term)
        | Push(term)
        | OwnPush(_, term)
        | If(term, ..)
        | Return(Some(term)) = statement
        {
            self.todo.push(Todo::Prepare(term));
        }
    }

    fn prepare(&mut self, term: &'a Expr) {
        match (term, operands(term)) {
            (Expr::Await(source), _) => {
                self.todo.push(Todo::Wait(source, Some(term)));
                self.todo.extend(argument(source).map(Todo::Prepare));
            }
            (Expr::And(_) | Expr::Or(_) | Expr::If(_), [head, branches @ ..])
                if branches.iter().any(pauses) =>
            {
                self.todo.extend([Todo::Branch(term), Todo::Prepare(head)]);
            }
            (_, operands) => self.todo.extend(operands.iter().rev().map(Todo::Prepare)),
        }
    }

    fn perform(
        &mut self,
        statement: &'a Statement,
        state: &mut State,
        output: &mut Output<'a>,
    ) -> Result<Option<Stop<'a>>, Fault> {
        match statement {
            Statement::Let(id, term) | Statement::Assign(id, term) => {
                _ = self.numbers.insert(*id, self.value(term, state)?)
            }
            Statement::Set(id, term) => state.symbols[*id] = self.value(term, state)?,
            Statement::SetCell(key, term) | Statement::SetMirrored(key, term) => {
                state.cells[*key as usize] = self.value(term, state)?
            }
            Statement::Push(term) => state.list.push(self.value(term, state)?),
            Statement::Pop => drop(state.list.pop()),
            Statement::OwnPush(id, term) => {
                let item = self.value(term, state)?;
                self.lists.entry(*id).or_default().push(item);
            }
            Statement::OwnReverse(id) => self.lists.entry(*id).or_default().reverse(),
            Statement::If(condition, yes, no) => {
                self.then(if self.value(condition, state)? == 1 { yes } else { no })
            }
            Statement::For(..) => self.todo.push(Todo::Round(statement, 0)),
            Statement::Break | Statement::Continue => {
                let round =
                    self.todo.iter().rposition(|todo| matches!(todo, Todo::Round(..))).unwrap();
                self.todo.truncate(round + usize::from(matches!(statement, Statement::Continue)));
            }
            Statement::Return(term) => {
                let result = term.as_ref().map_or(Ok(0), |term| self.value(term, state))?;
                match std::iter::from_fn(|| self.todo.pop())
                    .find(|todo| matches!(todo, Todo::Caller(_)))
                {
                    Some(Todo::Caller(term)) => self.give(term, result),
                    _ => return Ok(Some(Stop::End(result))),
                }
            }
            Statement::Spawn(process, term) => {
                output.actions.push(Action::Spawn(*process, self.value(term, state)?))
            }
            Statement::Issue(term) => output.actions.push(Action::Issue(self.value(term, state)?)),
            Statement::Use => state.used += 1,
            Statement::Select(_) | Statement::Join(..) | Statement::JoinAll(..)
                if self.is_stopped(state)? => {}
            Statement::Join(id, sources) => {
                let asked = sources.iter().map(|source| self.asked(source, state));
                return Ok(Some(Stop::Join(*id, asked.collect::<Result<_, _>>()?)));
            }
            Statement::JoinAll(id, count, item, source) => {
                let mut asked = Vec::new();
                for number in 0..self.value(count, state)? % 4 {
                    self.bind(*item, number);
                    asked.push(self.asked(source, state)?);
                }
                if !asked.is_empty() {
                    return Ok(Some(Stop::Join(*id, asked)));
                }
                self.bind(*id, weigh(&[]));
            }
            Statement::Halt => state.halt = true,
            Statement::Pause(_) => unreachable!("it begins as a wait"),
            Statement::Select(arms) => {
                match self.holding(arms.iter().map(|arm| &arm.source), state)? {
                    Some(index) => self.take_arm(&arms[index], 0),
                    None => {
                        let asked = arms
                            .iter()
                            .map(|arm| self.asked(&arm.source, state))
                            .collect::<Result<_, _>>()?;
                        let block = arms.iter().find_map(|arm| match &arm.source {
                            Source::Block(body, value) => Some((arm, body, value)),
                            _ => None,
                        });
                        let Some((arm, body, value)) = block else {
                            return Ok(Some(Stop::Select(arms, asked)));
                        };
                        output.time += 1;
                        output.actions.push(Action::Enter(output.time, self.clone(), arms, asked));
                        self.todo
                            .extend([Todo::Block(output.time, arms, arm), Todo::Prepare(value)]);
                        self.then(body);
                    }
                }
            }
        }
        Ok(None)
    }
}
