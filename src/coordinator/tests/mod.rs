mod islands;
mod recovery;
mod state;
