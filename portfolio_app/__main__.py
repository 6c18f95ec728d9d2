from portfolio_app.cli import run

run()
