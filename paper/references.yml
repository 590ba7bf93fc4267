paper:
  type: manuscript
  title: "From Non-Identifiability to Goal-Integrated Decision-Making in Parametric Inverse Optimization"
  author: ["Ahmadi, Farzin", "Ganjkhanloo, Fardin", "Ghobadi, Kimia"]
aswani:
  type: article
  title: "Inverse optimization with noisy data"
  author: ["Aswani, Anil", "Shen, Zuo-Jun", "Siddiq, Auyon"]
  date: 2018
  page-range: 870-892
  parent: { type: periodical, title: "Operations Research", volume: 66 }
ipopt:
  type: article
  title: "On the implementation of an interior-point filter line-search algorithm for large-scale nonlinear programming"
  author: ["Wächter, Andreas", "Biegler, Lorenz T."]
  date: 2006
  page-range: 25-57
  parent: { type: periodical, title: "Mathematical Programming", volume: 106 }
casadi:
  type: article
  title: "CasADi: a software framework for nonlinear optimization and optimal control"
  author: ["Andersson, Joel A. E.", "Gillis, Joris", "Horn, Greg", "Rawlings, James B.", "Diehl, Moritz"]
  date: 2019
  page-range: 1-36
  parent: { type: periodical, title: "Mathematical Programming Computation", volume: 11 }
minka:
  type: article
  title: "Expectation propagation for approximate Bayesian inference"
  author: ["Minka, Thomas P."]
  date: 2001
  page-range: 362-369
  parent: { type: periodical, title: "Uncertainty in Artificial Intelligence" }
lloyd:
  type: article
  title: "Least squares quantization in PCM"
  author: ["Lloyd, Stuart P."]
  date: 1982
  page-range: 129-137
  parent: { type: periodical, title: "IEEE Transactions on Information Theory", volume: 28 }
goldfarb:
  type: article
  title: "A numerically stable dual method for solving strictly convex quadratic programs"
  author: ["Goldfarb, Donald", "Idnani, Ashok"]
  date: 1983
  page-range: 1-33
  parent: { type: periodical, title: "Mathematical Programming", volume: 27 }
