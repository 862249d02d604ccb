use asm_runtime::asm;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ids(u32);

impl Ids {
    fn get(&mut self) -> u32 {
        self.0 += 1;
        self.0
    }
}

macro_rules! take_second {
    ($first:expr, $second:expr) => {
        $first + std::mem::take(&mut $second)
    };
}

asm! {
    machine InProcess {
        dynamic ids: Ids = Ids(0);
        dynamic others(key: u8): Ids = Ids(0);
        dynamic sum: u32 = 0;
        external ask(n: u32): u32;
        process main {
            sum = ids.get() + ask(ids.0).await;
            until(ids.get() > 3).await;
            sum = (0..2).map(|key| others(key).get()).sum();
            sum = take_second!(1, others(0).0);
        }
    }
}

asm! {
    machine InSeq {
        dynamic ids: Ids = Ids(0);
        dynamic sum: u32 = 0;
        external ask(n: u32): u32;
        rule main { seq { sum = ids.0 + ask(ids.get()); } }
    }
}

asm! {
    machine Waits {
        dynamic left: u32 = 3;
        external ask(n: u32): u32;
        on cancel {}
        process main {
            select { ask(0) => {} cancel => {} }
            for n: u32 in (0..3).inspect(|_| left -= 1) { if ask(n).await > 0 { break; } }
        }
    }
}

asm! {
    #[asm(service)]
    machine Resource {
        external ask(n: u32): u32;
        process main {
            let socket: std::net::TcpStream = std::net::TcpStream::connect("localhost:1").unwrap();
            socket.set_ttl(ask(0).await).unwrap();
        }
    }
}

fn main() {
    asm_runtime::Machine::new(Resource::new()).run().unwrap();
}
