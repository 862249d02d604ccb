use asm_runtime::{Ticket, asm};

asm! {
    #[asm(service)]
    machine M {
        dynamic x: u8 = 0;
        external a: u8;
        rule main { x := a; }
    }
}

struct Wrong;

impl MService for Wrong {
    async fn a(&self, _: Ticket) -> bool {
        true
    }
}

fn main() {}
