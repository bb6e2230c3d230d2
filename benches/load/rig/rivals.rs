//! What callgate is compared with: Kamailio, and a relay that reads nothing.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use super::{Edge, Job, Lab, Process, fill};
use crate::Result;

pub fn kamailio(lab: &Lab, job: Job) -> Result<Edge> {
    let address = lab.next_address();
    let own = lab.dir().join(address.ip().to_string());
    std::fs::create_dir_all(&own)?;
    let values = [
        ("EDGE", address.to_string()),
        ("CALLEE", lab.callee.to_string()),
        ("X5U", lab.signer.x5u.clone()),
        ("CACHE", own.display().to_string()),
    ];
    let script = own.join("kamailio.cfg");
    std::fs::write(&script, fill(include_str!("kamailio.cfg"), &values))?;
    let mut command = Command::new("kamailio");
    command.args(["-DD", "-E", "-m", "512", "-A", &format!("{job:?}").to_uppercase()]);
    // With thousands of transactions, the default allocator takes up to two thirds of its CPU.
    command.args(["-x", "tlsf"]);
    command.arg("-f").arg(&script).arg("-Y").arg(&own).arg("-w").arg(lab.dir());
    command.env("SSL_CERT_FILE", lab.dir().join("web-root.pem"));
    let process = Process::spawn(&mut command, &own.join("log"))?;
    Ok(Edge { address, process: process.listening(address)? })
}

/// Starts this program again, to run [`relay`].
pub fn floor(lab: &Lab) -> Result<Edge> {
    let address = lab.next_address();
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("floor").args([address, lab.caller, lab.callee].map(|one| one.to_string()));
    let process = Process::spawn(&mut command, &lab.dir().join("floor.log"))?;
    Ok(Edge { address, process: process.listening(address)? })
}

/// One blocking read and one write for each datagram: the least that any relay does.
pub fn relay(listen: SocketAddr, caller: SocketAddr, callee: SocketAddr) -> Result {
    let socket = UdpSocket::bind(listen)?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    let mut datagram = vec![0; 1 << 16];
    loop {
        let (length, source) = socket.recv_from(&mut datagram)?;
        socket.send_to(&datagram[..length], if source == caller { callee } else { caller })?;
    }
}
