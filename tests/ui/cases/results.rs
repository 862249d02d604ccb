use asm_runtime::{Machine, asm};

asm! {
    machine Forms {
        clock now(zone: u8);
        clock today: u32;
        on quit { return 1; }
        on ask: u32 { return; }
        process main(n: u32): u32 { n }
    }
}

asm! {
    machine Ends {
        on vote(yes: bool): u32 { if yes { return 1; } }
    }
}

asm! {
    machine Uses {
        on ring {}
        on count: u32 { 1 }
    }
}

fn main() {
    let mut machine = Machine::new(Uses::new());
    let _ = machine.send(UsesEvent::count());
    let _ = machine.call(UsesEvent::Count);
    let _ = machine.call(UsesEvent::ring());
    let _ = machine.result();
}

asm! {
    machine Arrow {
        on get() -> u8 { 1 }
        on any: impl Clone { 1 }
    }
}

asm! {
    machine Forgets {
        dynamic count: u8 = 0;
        on get { count }
        on twice: u8 { get().await * 2 }
    }
}
