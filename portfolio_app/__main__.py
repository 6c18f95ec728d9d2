from portfolio_app.cli import main

main(prog_name="portfolio")
