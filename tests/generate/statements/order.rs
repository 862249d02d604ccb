//! Which statements the manual lets differ from Rust, so that plain Rust is no oracle for them.

/// What a statement does, in the order of its text. Its nested blocks count for themselves.
#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    Read(&'static str),
    Change(&'static str),
    /// A call of `index_mut` or `deref_mut`, which can have an effect.
    Borrow,
    Fault,
    Jump,
    Connective,
    Pause,
}

pub fn is_as_in_rust(events: &[Event]) -> bool {
    // One side of `&&` or `||` can overrule a fault on the other.
    if events.contains(&Event::Connective) && events.contains(&Event::Fault) {
        return false;
    }
    let Some(pause) = events.iter().rposition(|event| *event == Event::Pause) else { return true };
    let before = &events[..pause];
    // Reads and borrows are put off until after the pause, and so are their faults and effects.
    before.iter().enumerate().all(|(at, event)| match event {
        Event::Read(symbol) => !before[at..].contains(&Event::Change(symbol)),
        Event::Borrow => !events[at..].contains(&Event::Jump),
        Event::Fault => false,
        _ => true,
    })
}
