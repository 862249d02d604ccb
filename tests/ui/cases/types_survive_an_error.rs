use asm_runtime::{Machine, asm};

asm! {
    #[asm(snapshot, unheard_of)]
    machine M {
        static n: u8;
        dynamic x: u8 = 0;
        external a(k: u8): u8;
        rule main { x = a(n); }
    }
}

fn main() {
    let mut machine = Machine::new(M::new(1));
    machine.run_with(|MQuery::A(k)| MReply::A(k)).unwrap();
    println!("{} {}", machine.state().x, serde_json::to_string(&machine).unwrap());
}
