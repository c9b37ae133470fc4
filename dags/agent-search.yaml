description: A model that searches the web (needs ANTHROPIC_API_KEY)
type: graph

steps:
  - id: research
    action: chat.completion
    with:
      provider: anthropic
      model: claude-sonnet-5-5
      web_search: { max_uses: 3, allowed_domains: [nodejs.org] }
      prompt: Which Node.js versions are in long-term support today?
